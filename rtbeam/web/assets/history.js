// Bearing against time: the power, the tracks and the beams over the last half minute.

import { hasCompass, typedAzimuth } from "./compass.js";
import { beamColour, plot } from "./dom.js";
import { profile } from "./engine.js";
import { near } from "./projection.js";
import { POWER_COLOURS } from "./sky.js";

const SPAN_S = 30;
const SLOT_S = 0.5;
const SLOTS = SPAN_S / SLOT_S;
// The colours span this much below the loudest moment that is shown.
const DEPTH_DB = 24;
const BLANK_DB = -999;

let moments = [];
let settingId = null;

const BEARINGS = { first: 0, last: 360 };
const isOverGround = (setting) => hasCompass() && setting.angles[0] === "azimuth";
const rangeOf = (setting) => (isOverGround(setting) ? BEARINGS : setting.field[setting.angles[0]]);

/** Return a map's profile on one scale for all moments, less what comes from everywhere alike. */
function standingOut(map, angle) {
  const { angles, levels } = profile(map, angle);
  const floor = 10 ** (Math.min(...levels) / 10);
  const above = (level) => 10 * Math.log10(10 ** (level / 10) - floor);
  return { angles, levels: levels.map((level) => Math.max(map.level_db + above(level), BLANK_DB)) };
}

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
  const power = map && standingOut(map, angle);
  moments.push({
    slot,
    sample: status.sample,
    power: power && isTrue ? overGround(power) : power,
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
      dtick: last - first > 180 ? 90 : last - first > 90 ? 30 : undefined,
    }),
    shapes: isOverGround(setting) ? [] : limits(setting),
  });
}

/** Return a line at each end of the bank's looks. */
function limits(setting) {
  const [looks, field] = [setting, setting.field].map((each) => each[setting.angles[0]]);
  const line = { color: theme.colour("faint"), width: 1, dash: "3px,3px" };
  return (looks.closed ? [] : [looks.first, looks.last])
    .map((degrees) => near(degrees, field))
    .map((y) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line }));
}

function waterfall(range) {
  const known = moments.filter((moment) => moment.power);
  if (!known.length) return [];
  const { angles } = known.at(-1).power;
  const loudest = Math.max(
    ...known.map(({ power }) => Math.max(...power.levels.filter(Number.isFinite))),
  );
  const order = [...angles.keys()].sort((a, b) => near(angles[a], range) - near(angles[b], range));
  const slots = Array.from(
    { length: SLOTS + 1 },
    (_, index) => moments.at(-1).slot - SLOTS + index,
  );
  // A busy browser may miss a slot or two; a longer gap is real.
  const columns = slots.map((slot) =>
    moments.findLast((moment) => moment.slot <= slot && moment.slot > slot - 4),
  );
  return [
    {
      type: "heatmap",
      x0: -SPAN_S,
      dx: SLOT_S,
      y: order.map((row) => near(angles[row], range)),
      z: order.map((row) =>
        columns.map((moment) =>
          Math.max(moment?.power?.levels[row] ?? BLANK_DB, loudest - DEPTH_DB),
        ),
      ),
      zmin: loudest - DEPTH_DB,
      zmax: loudest,
      zsmooth: "fast",
      colorscale: POWER_COLOURS,
      showscale: false,
    },
  ];
}
