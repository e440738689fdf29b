// Which beam is chosen, and where a hand has put a beam that the engine has not moved yet.

import { typed } from "./compass.js";
import { lookOf } from "./dom.js";
import { point } from "./engine.js";

const wishes = new Map();
let chosen = 0;

export function choose(beam) {
  chosen = beam;
}

/** A beam that waits for a track points nowhere, so it has no handle to drag and no spectrum. */
export const isWaiting = (state, beam) => !state.status.beams.some((each) => each.beam === beam);

export function chosenBeam(state) {
  const placed = state.shown.filter((beam) => !isWaiting(state, beam));
  return placed.includes(chosen) ? chosen : placed[0];
}

/** One request for a beam is under way at a time; of those that come meanwhile, the last wins. */
export async function steer(beam, look) {
  const wish = wishes.get(beam) ?? {};
  wishes.set(beam, Object.assign(wish, { look, answeredMs: Infinity }));
  if (wish.isSending) return;
  wish.isSending = true;
  for (let sent = null; sent !== wish.look;) {
    sent = wish.look;
    await point("steer", { beam, look: typed(sent) });
  }
  Object.assign(wish, { isSending: false, answeredMs: performance.now() });
}

/**
 * Return the beams on this page. One that waits for a track has no look.
 * A state asked for before a steer ended does not undo it.
 */
export function shownBeams(state) {
  return state.shown.map((beam) => {
    const [place, wish] = [state.status.beams.find((each) => each.beam === beam), wishes.get(beam)];
    const look = wish?.answeredMs > state.askedMs ? wish.look : place && lookOf(place);
    return { beam, look, awaited: place?.out_of_range_bearing_deg };
  });
}
