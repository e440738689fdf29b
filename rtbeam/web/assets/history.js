// Bearing against time: the power, the tracks and the beams over the last half minute.

import { hasCompass, typedAzimuth } from "./compass.js";
import { beamColour, plot } from "./dom.js";
import { profile } from "./engine.js";
import { near } from "./projection.js";
import { POWER_COLOURS, faintest } from "./sky.js";

const SPAN_S = 30;
const SLOT_S = 0.5;
const SLOTS = SPAN_S / SLOT_S;

let moments = [];
let settingId = null;

const BEARINGS = { first: 0, last: 360 };
const isOverGround = (setting) => hasCompass() && setting.angles[0] === "azimuth";
const rangeOf = (setting) => (isOverGround(setting) ? BEARINGS : setting[setting.angles[0]]);

/** Put a profile on whole bearings, so that moments at different headings line up. */
function overGround({ angles, levels }) {
  const bearings = angles.map(typedAzimuth);
  const step = Math.abs(angles[1] - angles[0]);
  const all = Array.from({ length: 360 }, (_, bearing) => bearing);
  const levelAt = (bearing) => {
    const gaps = bearings.map((other) => Math.abs(near(other - bearing, { first: 0, last: 0 })));
    const least = Math.min(...gaps);
    return least <= step ? levels[gaps.indexOf(least)] : undefined;
  };
  return { angles: all, levels: all.map(levelAt) };
}

/** Keep the last state of each slot of time. Slots in which no samples came stay empty. */
export function remember({ map, analysis, status, shown, setting }) {
  const [isTrue, range] = [isOverGround(setting), rangeOf(setting)];
  if (setting.id + isTrue !== settingId) [moments, settingId] = [[], setting.id + isTrue];
  if (moments.at(-1)?.sample === status.sample) return;
  const [angle] = setting.angles;
  const bearing = (place) => near(isTrue ? place.bearing_deg : place[`${angle}_deg`], range);
  const slot = Math.floor(performance.now() / 1000 / SLOT_S);
  moments = moments.filter((moment) => moment.slot >= slot - SLOTS && moment.slot < slot);
  moments.push({
    slot,
    sample: status.sample,
    power: map && (isTrue ? overGround(profile(map, angle)) : profile(map, angle)),
    tracks: (analysis?.tracks ?? []).filter((track) => track.active).map(bearing),
    beams: new Map(
      status.beams
        .filter(({ beam }) => shown.includes(beam))
        .map((place) => [place.beam, bearing(place)]),
    ),
  });
}

export function drawHistory(element, { setting, shown }) {
  const angle = isOverGround(setting) ? "bearing" : setting.angles[0];
  const { first, last } = rangeOf(setting);
  const timeOf = ({ slot }) => (slot - moments.at(-1).slot) * SLOT_S;
  const tracks = {
    x: moments.flatMap((moment) => moment.tracks.map(() => timeOf(moment))),
    y: moments.flatMap((moment) => moment.tracks),
    mode: "markers",
    marker: { size: 3.5, color: theme.colour("ink") },
  };
  const beams = shown.map((beam) => {
    const [x, y] = [[], []];
    for (const moment of moments) {
      const bearing = moment.beams.get(beam) ?? null;
      // No line is drawn across the plot where a beam crosses the circle's seam.
      const points = Math.abs(bearing - (y.at(-1) ?? bearing)) > 180 ? [null, bearing] : [bearing];
      x.push(...points.map(() => timeOf(moment)));
      y.push(...points);
    }
    return { x, y, mode: "lines", line: { color: beamColour(beam), width: 2 } };
  });
  return plot(element, [...waterfall(rangeOf(setting)), ...beams, tracks], {
    xaxis: theme.axis("time (s)", { range: [-SPAN_S, 0] }),
    yaxis: theme.axis(`${angle} (°)`, {
      range: first < last ? [first, last] : [first - 180, first + 180],
    }),
  });
}

function waterfall(range) {
  const known = moments.filter((moment) => moment.power);
  if (!known.length) return [];
  const { angles, levels } = known.at(-1).power;
  const order = [...angles.keys()].sort((a, b) => near(angles[a], range) - near(angles[b], range));
  const slots = Array.from(
    { length: SLOTS + 1 },
    (_, index) => moments.at(-1).slot - SLOTS + index,
  );
  // A busy browser may miss a slot or two; a longer gap is real.
  const columns = slots.map((slot) =>
    known.findLast((moment) => moment.slot <= slot && moment.slot > slot - 4),
  );
  return [
    {
      type: "heatmap",
      x0: -SPAN_S,
      dx: SLOT_S,
      y: order.map((row) => near(angles[row], range)),
      z: order.map((row) => columns.map((moment) => moment?.power.levels[row] ?? -99)),
      zmin: faintest(levels.filter(Number.isFinite)),
      zmax: 0,
      zsmooth: "fast",
      colorscale: POWER_COLOURS,
      showscale: false,
    },
  ];
}
