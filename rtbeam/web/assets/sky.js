// Draw the sky map: the power, and each beam's pattern over it.

import { beamColour, byId, clamp, minus, plot, setText } from "./dom.js";
import { profile } from "./engine.js";
import { FLOOR_DB, confine, near, steps } from "./projection.js";

const PIXELS = 96;
const SHADE = "rgba(128,138,155,0.16)";
const SHALLOWEST_DB = -3;
const DEEPEST_DB = -20;

export const POWER_COLOURS = [
  [0, "rgba(245,166,35,0)"],
  [0.5, "rgba(245,166,35,0.3)"],
  [0.85, "rgba(243,146,25,0.75)"],
  [1, "rgba(226,98,10,1)"],
];

/** Return the level at which the power's colour fades out, so that a shallow map still shows. */
const faintest = (levels) =>
  clamp(
    levels.reduce((a, b) => Math.min(a, b), 0),
    DEEPEST_DB,
    SHALLOWEST_DB,
  );

export function drawPower(element, { map, setting }, projection) {
  const traces = map ? [(projection.isDome ? heat : powerLobe)(map, projection, setting)] : [];
  return plotLayer(element, traces, projection);
}

export function drawPatterns(element, { shapes, setting }, projection) {
  const { grid, rim, outline, edges, elements, labels } = projection;
  const traces = [
    // Where no beam can point is shaded. The outline, drawn within the rim, makes a hole in it.
    lines([[...rim, ...against(outline, rim), rim.at(-1)]], "rgba(0,0,0,0)", 0, { fill: SHADE }),
    ...(projection.isDome ? contours : beamLobes)(shapes, projection),
    lines(grid, "rgba(128,138,155,0.25)"),
    lines([rim], "rgba(128,138,155,0.5)"),
    lines(edges, theme.colour("faint"), 1.5),
    {
      ...lines([elements]),
      name: "array",
      mode: "markers",
      marker: {
        color: theme.colour(projection.isDome ? "faint" : "ink"),
        size: elements.length > 40 ? 2 : 3.5,
      },
    },
    {
      ...lines([labels.map(([point]) => point)]),
      mode: "text",
      text: labels.map(([, text]) => minus(text)),
    },
  ];
  setText(byId("sky-key"), key(projection, setting));
  return plotLayer(element, traces, projection);
}

function plotLayer(element, traces, { bounds }) {
  return plot(element, traces, {
    margin: { l: 0, r: 0, t: 0, b: 0 },
    xaxis: { visible: false, range: [...bounds.x] },
    yaxis: { visible: false, range: [...bounds.y] },
  });
}

function key({ isDome, isRound }, setting) {
  const flat = isDome ? "Looking out from the array" : "Seen from the side";
  const span = ({ first, last }) => last - first;
  const isShaded = setting.angles.some(
    (angle) => span(setting[angle]) < span(setting.field[angle]),
  );
  return [
    `${isRound ? "Seen from above" : flat}, with the elements as dots.`,
    "Amber is power.",
    isDome ? "Lines are each beam's −3 and −10 dB." : "Lines are each beam's pattern, in dB.",
    isShaded ? "No beam can point into the grey." : "",
    "Drag a beam, or press the map to move the chosen one.",
  ].join(" ");
}

/** Return a closed path so that it turns the other way from another. */
function against(path, other) {
  const area = (points) =>
    points.reduce((sum, [x, y], n) => sum + x * points.at(n - 1)[1] - y * points.at(n - 1)[0], 0);
  return area(path) * area(other) > 0 ? path.toReversed() : path;
}

/** Return one trace for several paths of [x, y] points. */
function lines(paths, color, width = 1, more = {}) {
  const points = paths.flatMap((path) => [...path, [null, null]]);
  const [x, y] = [0, 1].map((axis) => points.map((point) => point[axis]));
  return {
    x,
    y,
    mode: "lines",
    line: { color, width, dash: more.dash },
    fill: more.fill && "toself",
    fillcolor: more.fill,
  };
}

function lobe({ at }, angles, levels, isClosed) {
  const points = angles.map((degrees, n) => at(degrees, clamp(1 - levels[n] / FLOOR_DB, 0, 1.05)));
  return isClosed ? [...points, points[0]] : [[0, 0], ...points, [0, 0]];
}

function powerLobe(map, projection, setting) {
  const { closed } = setting.field[projection.angle];
  const { angles, levels } = profile(map, projection.angle);
  const path = lobe(projection, angles, levels, closed || angles.at(-1) - angles[0] > 350);
  return lines([path], "rgba(232,126,16,0.9)", 1, { fill: "rgba(245,166,35,0.35)" });
}

function beamLobes(shapes, projection) {
  const { arc } = projection;
  return Object.entries(shapes).map(([beam, { levels_db }]) => {
    const cut = steps(-180, 180, levels_db.length - 1)
      .map((degrees, n) => [near(degrees, arc), levels_db[n]])
      .filter(([degrees]) => degrees >= arc.first && degrees <= arc.last)
      .sort(([a], [b]) => a - b);
    const [angles, levels] = [0, 1].map((part) => cut.map((point) => point[part]));
    const path = lobe(projection, angles, levels, arc.last - arc.first === 360);
    return lines([path], beamColour(beam), 2, { fill: `${beamColour(beam)}12` });
  });
}

function contours(shapes, { place, rim }) {
  const traces = Object.entries(shapes).flatMap(([beam, shape]) =>
    [true, false].map((isTop) => {
      const own = shape.contours.filter(({ level_db }) => level_db > -6 === isTop);
      const paths = own.flatMap(({ path_deg }) => unbroken(path_deg.map(place)));
      return lines(paths, beamColour(beam), isTop ? 2.5 : 1.2, {
        dash: isTop ? "solid" : "4px,3px",
      });
    }),
  );
  // A ring in the card's colour hides whatever lies outside the field of view.
  const cover = [...rim, ...rim.map((point) => point.map((part) => 40 * part)).reverse()];
  return [...traces, lines([cover], "rgba(0,0,0,0)", 0, { fill: theme.colour("card") })];
}

/** Cut a path where it passes behind the middle, and so leaps across the map. */
function unbroken(points) {
  const paths = [[]];
  for (const point of points) {
    const last = paths.at(-1).at(-1);
    if (last && Math.hypot(point[0] - last[0], point[1] - last[1]) > 0.5) paths.push([]);
    paths.at(-1).push(point);
  }
  return paths;
}

function heat({ azimuths, elevations, rows }, projection, setting) {
  const [x, y] = [projection.bounds.x, projection.bounds.y].map((ends) => steps(...ends, PIXELS));
  projection.pixels ??= y.map((up) =>
    x.map((across) => confine(projection.locate(across, up), setting.field)),
  );
  const span = { first: azimuths[0], last: azimuths.at(-1) };
  const z = projection.pixels.map((row) =>
    row.map(([azimuth, elevation]) => {
      const [left, right, across] = between(azimuths, near(azimuth, span));
      const [below, above, upward] = between(elevations, elevation);
      const along = (levels) => levels[left] + across * (levels[right] - levels[left]);
      return along(rows[below]) + upward * (along(rows[above]) - along(rows[below]));
    }),
  );
  const zmin = faintest(z.flat());
  return {
    type: "heatmap",
    x,
    y,
    z,
    zmin,
    zmax: 0,
    zsmooth: "fast",
    colorscale: POWER_COLOURS,
    showscale: false,
  };
}

/** Return the indices of the evenly spaced nodes on each side of an angle, and its share of the way. */
function between(nodes, angle) {
  const last = nodes.length - 1;
  const place = last && clamp((last * (angle - nodes[0])) / (nodes[last] - nodes[0]), 0, last);
  return [Math.floor(place), Math.ceil(place), place % 1];
}
