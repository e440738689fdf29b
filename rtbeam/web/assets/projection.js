// How directions lie on the sky map: a dial for one angle, and a dome for two.
// Both fit the unit circle, and in both, azimuth grows counter-clockwise, or to the left.
// The map is fixed to the array. With a compass, its marks and labels are those of bearings.

import { northOffset, typedAzimuth } from "./compass.js";
import { clamp } from "./dom.js";

export const FLOOR_DB = -40;

const RADIANS = Math.PI / 180;
// A dial leaves room for its labels.
const REACH = { x: 1.24, y: 1.17 };
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const middle = ({ first, last }) => (first + last) / 2;

export const steps = (first, last, count) =>
  Array.from({ length: count + 1 }, (_, index) => first + ((last - first) * index) / count);

/** Return an angle in the turn of the circle that is nearest to a range. */
export function near(angle, range) {
  return angle - 360 * Math.floor((angle - middle(range) + 180) / 360);
}

/** Return the nearest look that the bank covers. */
export function confine([azimuth, elevation], setting) {
  const within = (angle, range) => clamp(Math.round(10 * angle) / 10, range.first, range.last);
  return [
    within(near(azimuth, setting.azimuth), setting.azimuth),
    within(elevation, setting.elevation),
  ];
}

export const projectionFor = (setting) =>
  setting.angles.length === 2 ? dome(setting) : dial(setting);

function multiples(step, first, last, from = 0) {
  const [lowest, highest] = [Math.ceil((first - from) / step), Math.floor((last - from) / step)];
  return Array.from({ length: highest - lowest + 1 }, (_, n) => from + (lowest + n) * step);
}

function dial(setting) {
  const [angle] = setting.angles;
  const range = setting[angle];
  const index = Number(angle === "elevation");
  const span = range.last - range.first;
  const isHalf = !index && span > 0 && span <= 180;
  const top = index ? 90 : isHalf ? middle(range) : 0;
  const arc = isHalf
    ? { first: top - 90, last: top + 90 }
    : index
      ? { first: -90, last: 90 }
      : { first: -180, last: 180 };
  const at = (degrees, radius) => [
    -radius * Math.sin((degrees - top) * RADIANS),
    radius * Math.cos((degrees - top) * RADIANS),
  ];
  const sweep = ({ first, last }, radius) =>
    steps(first, last, 90).map((degrees) => at(degrees, radius));
  const spokes = multiples(30, arc.first, arc.last, index ? 0 : northOffset()).filter(
    (degrees) => isHalf || index || degrees > arc.first,
  );
  const rings = [0.25, 0.5, 0.75, 1];
  const labelled = isHalf || index ? arc.first : 15;
  return {
    isDome: false,
    angle,
    arc,
    at,
    bounds: { x: [index ? -0.3 : -REACH.x, REACH.x], y: [isHalf ? -0.13 : -REACH.y, REACH.y] },
    place: (look, radius = 1) => at(look[index], radius),
    locate(x, y) {
      const degrees = top + Math.atan2(-x, y) / RADIANS;
      return index
        ? [setting.azimuth.first, near(degrees, range)]
        : [degrees, setting.elevation.first];
    },
    outline: range.closed ? sweep(range, 1) : [[0, 0], ...sweep(range, 1), [0, 0]],
    grid: [
      ...rings.map((radius) => sweep(arc, radius)),
      ...spokes.map((degrees) => [[0, 0], at(degrees, 1)]),
    ],
    labels: [
      ...spokes.map((degrees) => [
        at(degrees, 1.11),
        `${index ? degrees : typedAzimuth(near(degrees, range))}°`,
      ]),
      ...rings.slice(0, -1).map((radius) => {
        const [x, y] = at(labelled, radius);
        return [[x - 0.08 * index, y - 0.055 * isHalf], `${FLOOR_DB * (1 - radius)}`];
      }),
    ],
  };
}

function vector([azimuth, elevation]) {
  const level = Math.cos(elevation * RADIANS);
  return [
    level * Math.cos(azimuth * RADIANS),
    level * Math.sin(azimuth * RADIANS),
    Math.sin(elevation * RADIANS),
  ];
}

/** Distance from the middle is the true angle from it. Looks all round are seen from above. */
function dome({ azimuth, elevation }) {
  const isRound = azimuth.last - azimuth.first > 180;
  const centre = isRound
    ? [0, middle(elevation) < 0 ? -90 : 90]
    : [middle(azimuth), middle(elevation)];
  const [ahead, right] = [vector(centre), vector([centre[0] - 90, 0])];
  const up = vector(isRound ? [0, 0] : [centre[0], centre[1] + 90]);
  const tilt = (look) => Math.acos(clamp(dot(vector(look), ahead), -1, 1));
  const parallel = (degrees) =>
    steps(azimuth.first, azimuth.last, 72).map((across) => [across, degrees]);
  const meridian = (degrees) =>
    steps(elevation.first, elevation.last, 36).map((upward) => [degrees, upward]);
  const edge = centre[1] > 0 ? elevation.first : elevation.last;
  const rim = azimuth.closed
    ? parallel(edge)
    : [
        parallel(elevation.first),
        meridian(azimuth.last),
        parallel(elevation.last).reverse(),
        meridian(azimuth.first).reverse(),
      ].flat();
  const reach = Math.max(...rim.map(tilt));

  function place(look) {
    // Straight behind the middle, a direction has no bearing of its own, and so takes its azimuth's.
    const toward = vector([look[0], clamp(look[1], -89.999, 89.999)]);
    const [x, y] = [dot(toward, right), dot(toward, up)];
    const scale = tilt(look) / reach / (Math.hypot(x, y) || 1);
    return [x * scale, y * scale];
  }

  function locate(x, y) {
    const radius = Math.hypot(x, y);
    const angle = Math.min(radius * reach, Math.PI - 1e-6);
    const side = Math.sin(angle) / (radius || 1);
    const [a, b, c] = ahead.map(
      (part, axis) => part * Math.cos(angle) + side * (x * right[axis] + y * up[axis]),
    );
    return [Math.atan2(b, a) / RADIANS, Math.asin(clamp(c, -1, 1)) / RADIANS];
  }

  const ticks = ({ first, last }, from) =>
    multiples([5, 10, 20].find((step) => last - first <= 5 * step) ?? 30, first, last, from);
  const meridians = ticks(azimuth, northOffset()).filter((degrees) => degrees < azimuth.first + 360);
  const parallels = ticks(elevation).filter((degrees) => Math.abs(degrees) < 90);
  const outline = rim.map(place);
  const moved = (look, right, upward) =>
    place(look).map((part, axis) => part + (axis ? upward : right));
  const extent = (axis, margin) => {
    const parts = outline.map((point) => point[axis]);
    return [Math.min(...parts) - margin, Math.max(...parts) + margin];
  };
  return {
    isDome: true,
    isRound,
    bounds: { x: extent(0, 0.19), y: extent(1, 0.15) },
    place,
    locate,
    outline,
    grid: [...meridians.map(meridian), ...parallels.map(parallel)].map((line) => line.map(place)),
    labels: [
      ...meridians.map((degrees) => [
        isRound
          ? place([degrees, edge]).map((part) => 1.11 * part)
          : moved([degrees, elevation.first], 0, -0.07),
        `${typedAzimuth(degrees)}°`,
      ]),
      ...parallels
        .filter((degrees) => !isRound || degrees !== edge)
        .map((degrees) => [
          isRound ? place([azimuth.first + 15, degrees]) : moved([azimuth.last, degrees], -0.1, 0),
          `${degrees}°`,
        ]),
    ],
  };
}
