// Decide which plots to redraw. A browser often shares its machine with the engine, so drawing
// gets only a small share of the time, and the plot that has waited longest goes first.

import { hasCompass } from "./compass.js";
import { byId, isOnScreen } from "./dom.js";
import { drawHistory } from "./history.js";
import { drawPatterns, drawPower } from "./sky.js";
import { drawSpectra } from "./spectra.js";

const DUTY = 0.08;
const MOST_DEBT_MS = 3000;
const TOUCH_MS = 2000;

// A plot is redrawn only when what it shows has changed, and no more often than `everyMs`.
// Patterns answer to a hand, so just after a touch they go first, and may borrow time. At other
// times they wait their turn, or adaptive beams, which never rest, would starve the other plots.
const PLOTS = [
  {
    id: "sky-patterns",
    draw: drawPatterns,
    everyMs: 500,
    shows: (state) => [state.edition, state.status.heading_deg],
    answersHand: true,
  },
  {
    id: "sky-power",
    draw: drawPower,
    everyMs: 200,
    shows: (state) => [state.analysis?.sample, !state.map],
  },
  {
    id: "spectra",
    draw: drawSpectra,
    everyMs: 500,
    shows: (state) => [state.status.sample, !state.spectra_db, state.shown],
  },
  { id: "history", draw: drawHistory, everyMs: 1000, shows: (state) => state.status.sample },
];

let restedMs = 0;
let touchedMs = -Infinity;

for (const kind of ["pointerdown", "pointermove", "keydown"])
  addEventListener(kind, (event) => {
    if (kind !== "pointermove" || event.buttons) touchedMs = performance.now();
  });

export async function paint(state, projection) {
  const isUrgent = (plot) => plot.answersHand && performance.now() < touchedMs + TOUCH_MS;
  const overdue = (plot) =>
    (performance.now() - (plot.drawnMs ?? 0)) / (isUrgent(plot) ? 1 : plot.everyMs);
  for (const plot of PLOTS.toSorted((a, b) => overdue(b) - overdue(a))) {
    const element = byId(plot.id);
    const frame = String([state.setting.id, hasCompass(), element.clientWidth, theme.dark.matches]);
    const content = String(plot.shows(state));
    const beganMs = performance.now();
    const hasTime = beganMs >= restedMs - (isUrgent(plot) ? MOST_DEBT_MS / 2 : 0);
    const isDue = content !== plot.content && overdue(plot) >= 1 && hasTime && isOnScreen(element);
    if (!isDue && frame === plot.frame) continue;
    await plot.draw(element, state, projection);
    if (frame === plot.frame) {
      const restMs = (performance.now() - beganMs) / DUTY;
      restedMs = Math.min(Math.max(restedMs, beganMs - 500) + restMs, beganMs + MOST_DEBT_MS);
    }
    Object.assign(plot, { frame, content, drawnMs: beganMs });
  }
}
