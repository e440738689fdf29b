// How directions lie on the sky map: a dial for one angle, and a dome for two.
// Both fit the unit circle, and span the array's field of view, with the bank's looks outlined.
// As in the report, azimuth 0° is up when seen from above, and azimuth grows to the left.
// The map is fixed to the array. With a compass, its marks and labels are those of bearings.

import { northOffset, typedAzimuth } from "./compass.js";
import { clamp, rounded } from "./dom.js";

export const FLOOR_DB = -40;

const RADIANS = Math.PI / 180;
// The radius of the drawing of the array, in the middle.
const EMBLEM = 0.15;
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

/** Return the box round some points, with room for labels. */
function boundsOf(points, across, upward) {
  const extent = (axis, margin) => {
    const parts = points.map((point) => point[axis]);
    return [Math.min(...parts) - margin, Math.max(...parts) + margin];
  };
  return { x: extent(0, across), y: extent(1, upward) };
}

const emblem = ({ elements }, right, up) =>
  elements.map((place) => [EMBLEM * dot(place, right), EMBLEM * dot(place, up)]);

function multiples(step, first, last, from = 0) {
  const [lowest, highest] = [Math.ceil((first - from) / step), Math.floor((last - from) / step)];
  return Array.from({ length: highest - lowest + 1 }, (_, n) => from + (lowest + n) * step);
}

function dial(setting) {
  const [angle] = setting.angles;
  const range = setting[angle];
  const index = Number(angle === "elevation");
  const field = setting.field[angle];
  const isHalf = field.last - field.first <= 180;
  const top = index ? 90 : 0;
  const centre = index ? 0 : middle(field);
  const arc = isHalf ? { first: centre - 90, last: centre + 90 } : { first: -180, last: 180 };
  const [right, up] = index
    ? [vector([setting.azimuth.first, 0]), vector([0, 90])]
    : [vector([-90, 0]), vector([0, 0])];
  const at = (degrees, radius) => [
    -radius * Math.sin((degrees - top) * RADIANS),
    radius * Math.cos((degrees - top) * RADIANS),
  ];
  const sweep = ({ first, last }, radius) =>
    steps(first, last, 90).map((degrees) => at(degrees, radius));
  const sector = (span, isClosed) =>
    isClosed ? sweep(span, 1) : [[0, 0], ...sweep(span, 1), [0, 0]];
  const spokes = multiples(30, arc.first, arc.last, index ? 0 : northOffset()).filter(
    (degrees) => isHalf || degrees > arc.first,
  );
  const rings = [0.25, 0.5, 0.75, 1];
  // The rings are named just outside a half dial's straight edge, or else between two spokes.
  const [labelled, aside] = isHalf ? [arc.first, at(centre, -0.07)] : [-165, [0, 0]];
  const rim = sector(arc, !isHalf);
  return {
    isDome: false,
    isRound: !index,
    angle,
    arc,
    at,
    rim,
    elements: emblem(setting, right, up),
    bounds: boundsOf(rim, 0.24, 0.17),
    place: (look, radius = 1) => at(look[index], radius),
    locate(x, y) {
      const degrees = top + Math.atan2(-x, y) / RADIANS;
      return index
        ? [setting.azimuth.first, near(degrees, range)]
        : [degrees, setting.elevation.first];
    },
    outline: sector(range, range.closed),
    edges: [sector(range, range.closed)],
    grid: [
      ...rings.map((radius) => sweep(arc, radius)),
      ...spokes.map((degrees) => [[0, 0], at(degrees, 1)]),
    ],
    labels: [
      ...spokes.map((degrees) => [
        at(degrees, 1.11),
        `${index ? degrees : rounded(typedAzimuth(near(degrees, range)))}°`,
      ]),
      ...rings.slice(0, -1).map((radius) => {
        const [x, y] = at(labelled, radius);
        return [[x + aside[0], y + aside[1]], `${FLOOR_DB * (1 - radius)}`];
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
function dome(setting) {
  const { azimuth, elevation } = setting.field;
  const isRound = azimuth.last - azimuth.first > 180;
  const centre = isRound
    ? [0, middle(elevation) < 0 ? -90 : 90]
    : [middle(azimuth), middle(elevation)];
  const [ahead, right] = [vector(centre), vector([centre[0] - 90, 0])];
  const up = vector(isRound ? [0, 0] : [centre[0], centre[1] + 90]);
  const tilt = (look) => Math.acos(clamp(dot(vector(look), ahead), -1, 1));
  const parallel = (degrees, { first, last } = azimuth) =>
    steps(first, last, 72).map((across) => [across, degrees]);
  const meridian = (degrees, { first, last } = elevation) =>
    steps(first, last, 36).map((upward) => [degrees, upward]);
  const [edge, hub] = centre[1] > 0 ? ["first", "last"] : ["last", "first"];
  const border = ({ azimuth, elevation }) =>
    azimuth.closed
      ? [parallel(elevation[edge], azimuth), parallel(elevation[hub], azimuth).reverse()]
      : [
          parallel(elevation.first, azimuth),
          meridian(azimuth.last, elevation),
          parallel(elevation.last, azimuth).reverse(),
          meridian(azimuth.first, elevation).reverse(),
        ];
  const rim = azimuth.closed ? parallel(elevation[edge]) : border(setting.field).flat();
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
  const meridians = ticks(azimuth, northOffset()).filter(
    (degrees) => degrees < azimuth.first + 360,
  );
  const parallels = ticks(elevation).filter((degrees) => Math.abs(degrees) < 90);
  const moved = (look, right, upward) =>
    place(look).map((part, axis) => part + (axis ? upward : right));
  // Meridians that run to a pole meet there, so they are named where they cross the horizon.
  // Those in the middle and at the rim are not, as the array and other labels are there.
  const named = elevation.first > -90 ? elevation.first : 0;
  return {
    isDome: true,
    isRound,
    bounds: boundsOf(rim.map(place), 0.24, 0.15),
    place,
    locate,
    rim: rim.map(place),
    outline: border(setting).flat().map(place),
    edges: border(setting).map((edge) => edge.map(place)),
    elements: emblem(setting, right, up),
    grid: [
      ...meridians.map((each) => meridian(each)),
      ...parallels.map((each) => parallel(each)),
    ].map((line) => line.map(place)),
    labels: [
      ...meridians
        .filter((degrees) => isRound || named || Math.abs(Math.abs(degrees - centre[0]) - 45) < 35)
        .map((degrees) => [
          isRound
            ? place([degrees, elevation[edge]]).map((part) => 1.11 * part)
            : moved([degrees, named], 0, -0.06),
          `${rounded(typedAzimuth(degrees))}°`,
        ]),
      ...parallels
        .filter((degrees) => !isRound || degrees !== elevation[edge])
        .map((degrees) => [
          isRound ? place([azimuth.first + 15, degrees]) : moved([azimuth.last, degrees], -0.1, 0),
          `${degrees}°`,
        ]),
    ],
  };
}
