// The link to the engine. The page asks for each update, so it is never sent more than it can take.

import { hasCompass } from "./compass.js";
import { byId } from "./dom.js";

const PATIENCE_MS = 5000;

export async function ask(path, options = {}) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS), ...options });
  if (!response.ok) throw new Error(await response.text(), { cause: response.status });
  return response;
}

/** Send a request of the control API. Return its reply, or show its refusal and return null. */
export async function command(name, fields) {
  const reply = await ask("command", {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify({ command: name, ...fields }),
    signal: AbortSignal.timeout(6 * PATIENCE_MS),
  }).then(
    (response) => response.json(),
    (error) => ({
      error: error.cause
        ? error.message
        : "The engine did not answer, so it may not have done that.",
    }),
  );
  byId("refusal").hidden = Boolean(reply.ok);
  byId("refusal").firstElementChild.textContent = reply.error ?? "";
  return reply.ok ? reply : null;
}

/** Send a command whose direction is as the page shows it: a bearing, if there is a compass. */
export const point = (name, fields) => command(name, { ...fields, compass: hasCompass() });

let patterns = {};

/** Return the engine's state, with the patterns and the setting that go with it. */
export async function fetchState(page) {
  const askedMs = performance.now();
  const state = await (await ask(`state?page=${page}`)).json();
  if (state.edition !== patterns.edition)
    patterns = await (await ask(`patterns?page=${page}`)).json();
  return { ...state, ...patterns, askedMs, map: state.map && unpackMap(state.map) };
}

function unpackMap({ azimuths_deg, elevations_deg, level_db, step_db, steps }) {
  const levels = Float32Array.from(atob(steps), (letter) => letter.charCodeAt(0) * step_db);
  const width = azimuths_deg.length;
  const rows = elevations_deg.map((_, row) => levels.subarray(row * width, (row + 1) * width));
  return { azimuths: azimuths_deg, elevations: elevations_deg, rows, level_db };
}

/** Return the strongest level along one angle, whatever the other. */
export function profile({ azimuths, elevations, rows }, angle) {
  if (angle === "elevation")
    return { angles: elevations, levels: rows.map((row) => Math.max(...row)) };
  return {
    angles: azimuths,
    levels: azimuths.map((_, column) => Math.max(...rows.map((row) => row[column]))),
  };
}
