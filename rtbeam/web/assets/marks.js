// What sits on the sky map: a handle for each beam, and a mark for each track and null.

import { beamColour, byId, keepList, lookOf, rounded, setText, writeLook } from "./dom.js";
import { confine } from "./projection.js";
import { choose, chosenBeam, shownBeams, steer } from "./steering.js";

const sky = byId("sky");
const TRACK_RADIUS = 0.8;
// Each key's step in azimuth and in elevation. Azimuth grows to the left.
const KEYS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
let state, projection;

export function showMarks(latestState, latestProjection) {
  [state, projection] = [latestState, latestProjection];
  const { x, y } = projection.bounds;
  sky.style.setProperty("--aspect", (x[1] - x[0]) / (y[1] - y[0]));
  showHandles();
  const nulls = [...state.setting.bank_nulls, ...state.status.nulls.map(lookOf)];
  const marks = [
    ...nulls.map((look) => ({ key: look, kind: "null", text: "✕", point: projection.place(look) })),
    ...(state.analysis?.tracks ?? []).map((track) => ({
      key: track.id,
      kind: track.active ? "track" : "track paused",
      text: `T${track.id}`,
      point: projection.place(lookOf(track), TRACK_RADIUS),
    })),
    ...state.beyond.map((look, n) => ({
      key: `beyond ${n}`,
      kind: "beyond",
      text: writeLook(look.map(Math.round), state.setting, "°"),
      point: projection.place(look, TRACK_RADIUS),
    })),
  ];
  keepList(byId("sky-marks"), "mark", marks, {
    key: ({ key }) => key,
    update(mark, { kind, text, point }) {
      mark.className = `mark ${kind}`;
      mark.classList.toggle("raised", projection.isDome);
      setText(mark, text);
      put(mark, point);
    },
  });
}

function showHandles() {
  const { setting } = state;
  const [angle] = setting.angles;
  const placed = shownBeams(state).filter(({ look }) => look);
  keepList(byId("sky-marks"), "handle", placed, {
    key: ({ beam }) => beam,
    start: startHandle,
    update(handle, { beam, look }) {
      put(handle, projection.place(look));
      handle.classList.toggle("chosen", beam === chosenBeam(state));
      handle.ariaValueMin = setting[angle].first;
      handle.ariaValueMax = setting[angle].last;
      handle.ariaValueNow = rounded(confine(look, setting)[Number(angle === "elevation")]);
      handle.ariaValueText = writeLook(look, setting, "°");
    },
  });
}

function startHandle(handle, { beam }) {
  handle.textContent = beam;
  handle.ariaLabel = `Steer beam ${beam}`;
  handle.style.setProperty("--beam", beamColour(beam));
  handle.onfocus = () => choose(beam);
  handle.onpointerdown = (event) => {
    choose(beam);
    handle.setPointerCapture(event.pointerId);
  };
  handle.onpointermove = (event) => {
    if (handle.hasPointerCapture(event.pointerId)) move(beam, lookUnder(event));
  };
  handle.onkeydown = (event) => {
    if (!KEYS[event.key] || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    const [across, upward] = KEYS[event.key].map((step) => (event.shiftKey ? 10 * step : step));
    const [azimuth, elevation] = shownBeams(state).find((shown) => shown.beam === beam).look;
    if (projection.isDome) move(beam, [azimuth + across, elevation + upward]);
    else move(beam, [azimuth + across + upward, elevation + across + upward]);
  };
}

function move(beam, look) {
  steer(beam, confine(look, state.setting));
  showHandles();
}

function put(element, point) {
  const { x, y } = projection.bounds;
  const [across, down] = [(point[0] - x[0]) / (x[1] - x[0]), (y[1] - point[1]) / (y[1] - y[0])];
  element.hidden = Math.max(Math.abs(across - 0.5), Math.abs(down - 0.5)) > 0.5;
  element.style.left = `${100 * across}%`;
  element.style.top = `${100 * down}%`;
}

function lookUnder({ clientX, clientY }) {
  const { x, y } = projection.bounds;
  const box = sky.getBoundingClientRect();
  const [across, down] = [(clientX - box.left) / box.width, (clientY - box.top) / box.height];
  return projection.locate(x[0] + across * (x[1] - x[0]), y[1] - down * (y[1] - y[0]));
}

sky.addEventListener("click", (event) => {
  if (state && chosenBeam(state) !== undefined && !event.target.closest(".handle"))
    move(chosenBeam(state), lookUnder(event));
});
