// The lists of beams, tracks and nulls, and the commands that their controls send.

import { listenTo, listening } from "./audio.js";
import { hasCompass, typed } from "./compass.js";
import { beamColour, byId, clamp, keepList, lookOf, minus, setText, writeLook } from "./dom.js";
import { command, point } from "./engine.js";
import { choose, chosenBeam, shownBeams } from "./steering.js";

const METER_FLOOR_DB = -80;
const ORDERS = [
  ["null", "fixed"],
  ['"strongest"', "strongest"],
  ['"own"', "own"],
];
const heading = byId("heading")[0];
const floor = byId("floor").querySelector("input");
let state;

export const decibels = (level) => minus(`${level.toFixed(1)} dB`);
export const meterShare = (level) => clamp(1 - level / METER_FLOOR_DB, 0, 1);

export function showLists(latest) {
  state = latest;
  const { setting, status, analysis } = state;
  const angle = hasCompass() ? "bearing" : "azimuth";
  const hint = `${angle}${setting.angles.includes("elevation") ? ", elevation" : ""} in degrees`;
  setValue(heading, String(status.heading_deg ?? ""));
  for (const form of ["add-beam", "add-null"]) byId(form)[0].placeholder = hint;
  showPages(state.columns, setting.beams_per_page);
  keepList(byId("beams"), "beam-row", shownBeams(state), {
    key: ({ beam }) => beam,
    start: startBeam,
    update: updateBeam,
  });
  keepList(byId("tracks"), "track-row", analysis?.tracks ?? [], {
    key: ({ id }) => id,
    start: startTrack,
    update: updateTrack,
  });
  keepList(byId("nulls"), "null-row", status.nulls.map(lookOf), {
    key: (look) => typed(look),
    update: updateNull,
  });
  setText(byId("no-tracks"), whyNoTracks(analysis));
  setText(byId("beyond"), describeBeyond(state));
  showNote(byId("no-room"), state.why_no_more_beams);
  for (const control of byId("add-beam")) control.disabled = Boolean(state.why_no_more_beams);
  showNote(byId("mode"), describeMode(analysis));
  showFloor(status.postfilter);
  if (!state.shown.includes(listening())) listenTo(null);
}

function whyNoTracks(analysis) {
  if (!analysis) return "This engine is not tracking.";
  if (analysis.failure) return `Analysis has stopped: ${analysis.failure}`;
  if (analysis.tracks.length || state.beyond.length) return "";
  return `No ${sought(analysis)} is heard yet.`;
}

const sought = (analysis) => (analysis?.speech ? "talker" : "source");

function describeBeyond({ beyond, setting }) {
  const places = beyond.map((look) => writeLook(look.map(Math.round), setting, "°"));
  return places.length ? `Also heard, where no beam can point: ${places.join("; ")}.` : "";
}

function describeMode(analysis) {
  if (!analysis || analysis.failure) return "";
  const isSeparating = Object.values(analysis.following).includes("own");
  return [
    isSeparating ? `A beam for each ${sought(analysis)}` : analysis.speech && "Tracking talkers",
    analysis.adapt && `adaptive weights by ${analysis.adapt}`,
  ]
    .filter(Boolean)
    .join(", with ")
    .replace(/^a/, "A");
}

function showNote(element, text) {
  element.hidden = !text;
  setText(element, text || "");
}

function showFloor(postfilter) {
  byId("floor").hidden = !postfilter;
  if (!postfilter) return;
  setValue(floor, String(postfilter.floor_db));
  nameFloor();
}

function nameFloor() {
  floor.ariaValueText = Number(floor.value) ? minus(`${floor.value} dB`) : "off";
  setText(byId("floor").querySelector("span"), floor.ariaValueText);
}

/** Say what a beam waits for, or which track it is on. */
function describeBeam({ beam, look, awaited }, analysis) {
  if (awaited !== undefined) return `Waiting at the bank's edge for bearing ${awaited}°.`;
  const order = analysis?.following[beam];
  if (order === undefined) return "";
  const track = analysis.tracks.find((each) => each.beam === beam || each.id === order);
  if (track && look) return `On T${track.id}.`;
  return `${look ? "Waiting" : "Silent, and waiting"} for a ${sought(analysis)}.`;
}

function setOptions(select, options) {
  if (select.dataset.options === String(options)) return;
  select.dataset.options = options;
  select.replaceChildren(...options.map(([value, text]) => new Option(text, value)));
}

function showPages(beams, size) {
  const select = byId("page");
  const pages = Array.from({ length: Math.ceil(beams.length / size) }, (_, page) =>
    beams.slice(page * size, (page + 1) * size),
  );
  const before = select.selectedIndex;
  setOptions(
    select,
    pages.map((page, index) => [index, `${page[0]} to ${page.at(-1)}`]),
  );
  if (select.selectedIndex !== before) select.selectedIndex = clamp(before, 0, pages.length - 1);
  select.hidden = pages.length < 2;
}

function startBeam(row, { beam }) {
  const [badge, listen, remove] = row.querySelectorAll("button");
  const [input, select] = row.querySelectorAll("input, select");
  row.style.setProperty("--beam", beamColour(beam));
  badge.textContent = beam;
  badge.ariaLabel = `Choose beam ${beam}`;
  input.ariaLabel = `Direction of beam ${beam}`;
  select.ariaLabel = `What beam ${beam} follows`;
  listen.ariaLabel = `Listen to beam ${beam}`;
  remove.ariaLabel = remove.title = `Remove beam ${beam}`;
  badge.onclick = input.onfocus = () => choose(beam);
  listen.onclick = () => listenTo(listening() === beam ? null : beam, state.status);
  remove.onclick = () => command("remove_beam", { beam });
  select.onchange = () =>
    hold(select, command("follow", { beam, track: JSON.parse(select.value) }));
  input.oninput = () => (input.heldUntilMs = Infinity);
  input.onblur = () => (input.heldUntilMs = 0);
  input.form.onsubmit = (event) => {
    event.preventDefault();
    hold(input, point("steer", { beam, look: input.value }));
  };
}

/** Leave a control as the user set it, until a state arrives that knows of the command. */
async function hold(control, reply) {
  control.heldUntilMs = Infinity;
  await reply;
  control.heldUntilMs = performance.now();
}

function setValue(control, value) {
  if (control.value !== value && !(control.heldUntilMs > state.askedMs)) control.value = value;
}

function updateBeam(row, shown) {
  const { beam, look } = shown;
  const [badge, listen] = row.querySelectorAll("button");
  const [input, select] = row.querySelectorAll("input, select");
  const { analysis, setting } = state;
  badge.ariaPressed = badge.classList.toggle("chosen", beam === chosenBeam(state));
  listen.hidden = !setting.is_audio;
  listen.ariaPressed = listening() === beam;
  setValue(input, look ? writeLook(look, setting) : "");
  showNote(row.querySelector(".waits"), describeBeam(shown, analysis));
  const tracks = (analysis?.tracks ?? []).map(({ id }) => [id, `follow T${id}`]);
  setOptions(select, [...ORDERS, ...tracks]);
  setValue(select, JSON.stringify(analysis?.following[beam] ?? null));
  badge.disabled = !look;
  select.disabled = !analysis || !look;
  const level = (look && state.levels_db?.[state.shown.indexOf(beam)]) ?? null;
  row.querySelector(".meter span").style.scale = `${level === null ? 0 : meterShare(level)} 1`;
  setText(row.querySelector(".level"), level === null ? "" : decibels(level));
}

function startTrack(row, { id }) {
  const [follow, deafen] = row.querySelectorAll("button");
  row.querySelector("b").textContent = `T${id}`;
  deafen.ariaLabel = `Put a null on track ${id}`;
  follow.onclick = () => {
    const beam = chosenBeam(state);
    command("follow", { beam, track: state.analysis.following[beam] === id ? null : id });
  };
  deafen.onclick = () =>
    point("add_null", {
      direction: typed(lookOf(state.analysis.tracks.find((track) => track.id === id))),
    });
}

function updateTrack(row, track) {
  const follow = row.querySelector(".follow");
  const beam = chosenBeam(state);
  row.classList.toggle("paused", !track.active);
  setText(row.querySelector(".place"), writeLook(lookOf(track), state.setting, "°"));
  setText(row.querySelector(".power"), track.active ? decibels(track.power_db) : "silent");
  row.querySelector(".talker").hidden = track.spoke_s === undefined;
  const carrier = row.querySelector(".carrier");
  showNote(carrier, track.beam === undefined ? "" : `beam ${track.beam}`);
  carrier.style.setProperty("--beam", beamColour(track.beam ?? 0));
  follow.disabled = beam === undefined;
  follow.ariaLabel = follow.title = `Follow track ${track.id} with beam ${beam ?? ""}`;
  follow.ariaPressed = state.analysis.following[beam] === track.id;
}

function updateNull(row, direction) {
  const [button, place] = [row.firstChild, writeLook(direction, state.setting, "°")];
  button.textContent = `${place} ✕`;
  button.ariaLabel = button.title = `Remove the null at ${place}`;
  button.onclick = () => point("remove_null", { direction: typed(direction) });
}

function onSubmit(form, send) {
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (await send(form[0].value)) form.reset();
  };
}

heading.oninput = () => (heading.heldUntilMs = Infinity);
heading.form.onsubmit = (event) => {
  event.preventDefault();
  hold(heading, command("set_heading", { heading_deg: heading.value }));
};
floor.oninput = () => {
  floor.heldUntilMs = Infinity;
  nameFloor();
};
floor.onchange = () => hold(floor, command("set_postfilter", { floor_db: Number(floor.value) }));
onSubmit(byId("add-beam"), async (look) => {
  const reply = await point("add_beam", { look });
  if (reply) choose(reply.beam);
  return reply;
});
onSubmit(byId("add-null"), (text) => {
  // As for a beam, a bare azimuth means the bank's one elevation.
  const { first, last } = state.setting.elevation;
  return point("add_null", {
    direction: text.includes(",") || first !== last || !first ? text : `${text},${first}`,
  });
});
