// Ask for the state, show it, rest, and ask again, whatever happened last time.

import { showLists } from "./beams.js";
import { byId, isOnScreen, setText } from "./dom.js";
import { fetchState } from "./engine.js";
import { showHealth } from "./health.js";
import { drawHistory, remember } from "./history.js";
import { failed, heard } from "./link.js";
import { showMarks } from "./marks.js";
import { projectionFor } from "./projection.js";
import { drawSky } from "./sky.js";
import { drawSpectra } from "./spectra.js";

const EVERY_MS = 200;
const RETRY_MS = 1000;
// The browser often shares a machine with the engine, so it rests far longer than it draws.
const REST_PER_WORK = 4;
const SLOWER_PANELS = [["history", drawHistory], ["spectra", drawSpectra], ["channels", showHealth]];

let settingId, projection;
let turn = 0;

async function show(state) {
  const { setting } = state;
  const isNew = setting.id !== settingId;
  if (isNew) {
    [settingId, projection] = [setting.id, projectionFor(setting)];
    setText(byId("setting"), ["method", "array", "band"].map((fact) => setting.facts[fact]).join(" · "));
  }
  heard(state.status);
  remember(state);
  showLists(state);
  showMarks(state, projection);
  if (isNew || isOnScreen(byId("sky"))) await drawSky(state, projection);
  turn = (turn + 1) % SLOWER_PANELS.length;
  for (const [index, [id, draw]] of SLOWER_PANELS.entries()) {
    const isSeen = draw === showHealth || isOnScreen(byId(id));
    if (isNew || (index === turn && isSeen)) await draw(state);
  }
}

async function update() {
  let restMs = document.hidden ? EVERY_MS : RETRY_MS;
  try {
    const state = document.hidden ? null : await fetchState(byId("page").value || 0).catch(failed);
    if (!state) return;
    const beganMs = performance.now();
    await show(state);
    const workMs = performance.now() - beganMs;
    restMs = Math.min(Math.max(EVERY_MS - workMs, REST_PER_WORK * workMs), RETRY_MS);
  } finally {
    setTimeout(update, restMs);
  }
}

byId("refusal").lastElementChild.onclick = () => (byId("refusal").hidden = true);
update();
