// Which beam is chosen, and where a hand has put a beam that the engine has not moved yet.

import { typed } from "./compass.js";
import { lookOf } from "./dom.js";
import { point } from "./engine.js";

const wishes = new Map();
let chosen = 0;

export function choose(beam) {
  chosen = beam;
}

export const chosenBeam = (state) => (state.shown.includes(chosen) ? chosen : state.shown[0]);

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

/** Return the beams on this page. A state asked for before a steer ended does not undo it. */
export function shownBeams(state) {
  const beams = state.status.beams.filter(({ beam }) => state.shown.includes(beam));
  return beams.map((place) => {
    const wish = wishes.get(place.beam);
    const look = wish?.answeredMs > state.askedMs ? wish.look : lookOf(place);
    return { beam: place.beam, look, awaited: place.out_of_range_bearing_deg };
  });
}
