// Ask for the state, show it, rest, and ask again, whatever happened last time.

import { showLists } from "./beams.js";
import { takeHeading } from "./compass.js";
import { byId, setText } from "./dom.js";
import { fetchState } from "./engine.js";
import { showHealth } from "./health.js";
import { remember } from "./history.js";
import { failed, heard } from "./link.js";
import { showMarks } from "./marks.js";
import { paint } from "./painter.js";
import { projectionFor } from "./projection.js";

const EVERY_MS = 250;
const RETRY_MS = 1000;

let settingId, headingDeg, projection;

async function show(state) {
  const { setting, status } = state;
  takeHeading(status.heading_deg);
  if (setting.id !== settingId || status.heading_deg !== headingDeg) {
    [settingId, headingDeg, projection] = [setting.id, status.heading_deg, projectionFor(setting)];
    setText(
      byId("setting"),
      ["method", "array", "band"].map((fact) => setting.facts[fact]).join(" · "),
    );
  }
  heard(state.status);
  remember(state);
  showLists(state);
  showMarks(state, projection);
  showHealth(state);
  await paint(state, projection);
}

async function update() {
  let state;
  try {
    if (!document.hidden) state = await fetchState(byId("page").value || 0).catch(failed);
    if (state) await show(state);
  } finally {
    setTimeout(update, state || document.hidden ? EVERY_MS : RETRY_MS);
  }
}

byId("refusal").lastElementChild.onclick = () => (byId("refusal").hidden = true);
update();
