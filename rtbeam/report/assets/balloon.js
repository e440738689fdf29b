// A pattern in 3-D: in each direction, the distance from the middle is the gain in dB.
// It is painted back to front on a plain canvas, since plotly's surfaces need WebGL.

const BALLOON_PIXELS = 780;
const VIRIDIS = [
  [68, 1, 84],
  [59, 82, 139],
  [33, 145, 140],
  [94, 201, 98],
  [253, 231, 37],
];
const TURNS = { ArrowLeft: [15, 0], ArrowRight: [-15, 0], ArrowUp: [0, -15], ArrowDown: [0, 15] };
// The azimuth and elevation of the eye, which stay as the look changes.
const eye = [-60, 25];

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

function toward(azimuth, elevation, length = 1) {
  const [across, up] = [azimuth, elevation].map((degrees) => (degrees * Math.PI) / 180);
  const level = length * Math.cos(up);
  return [level * Math.cos(across), level * Math.sin(across), length * Math.sin(up)];
}

function drawBalloon(holder, { title, surface }) {
  if (!holder.firstChild) holder.innerHTML = '<canvas tabindex="0" role="img"></canvas>';
  const canvas = holder.firstChild;
  canvas.width = canvas.height = BALLOON_PIXELS;
  canvas.ariaLabel = `${title}. Drag it, or use the arrow keys, to turn it.`;
  const turn = (across, up) => {
    eye[0] += across;
    eye[1] = Math.min(Math.max(eye[1] + up, -90), 90);
    cancelAnimationFrame(canvas.frame);
    canvas.frame = requestAnimationFrame(() => paintBalloon(canvas, surface));
  };
  canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId);
  canvas.onpointermove = (event) => {
    if (canvas.hasPointerCapture(event.pointerId)) turn(-event.movementX / 2, event.movementY / 2);
  };
  canvas.onkeydown = (event) => {
    if (!TURNS[event.key]) return;
    event.preventDefault();
    turn(...TURNS[event.key]);
  };
  paintBalloon(canvas, surface);
}

function paintBalloon(canvas, { x, y, values, limits: [lowest, highest] }) {
  const view = [toward(eye[0] + 90, 0), toward(eye[0], eye[1] + 90), toward(...eye)];
  const seen = (point) => view.map((axis) => dot(axis, point));
  const radius = (level) => Math.max(((level ?? lowest) - lowest) / (highest - lowest), 0);
  const mesh = values.map((row, j) =>
    row.map((level, i) => seen(toward(x[i], y[j], radius(level)))),
  );
  const faces = mesh
    .slice(1)
    .flatMap((row, j) =>
      row.slice(1).map((_, i) => facet([mesh[j][i], mesh[j][i + 1], row[i + 1], row[i]])),
    );
  // The axes are cut into short pieces, so that the balloon hides those that lie within it.
  const axes = [
    [0, 0, "azimuth 0°"],
    [90, 0, "90°"],
    [0, 90, "up"],
  ].map(([azimuth, elevation, name]) => {
    const along = seen(toward(azimuth, elevation));
    const reach = 0.2 + mesh.flat().reduce((most, point) => Math.max(most, dot(point, along)), 0.2);
    return { name, at: (share) => along.map((part) => part * reach * share) };
  });
  const pieces = axes.flatMap(({ at }) =>
    Array.from({ length: 50 }, (_, n) => {
      const corners = [at(n / 50), at((n + 1) / 50)];
      return { corners, depth: corners[0][2], colour: theme.colour("faint") };
    }),
  );
  const pixel = fitting([...mesh.flat(), ...pieces.map(({ corners }) => corners[1])]);
  const pen = canvas.getContext("2d");
  pen.clearRect(0, 0, BALLOON_PIXELS, BALLOON_PIXELS);
  Object.assign(pen, { lineWidth: 1.5, lineJoin: "round", textAlign: "center" });
  for (const { corners, colour } of [...faces, ...pieces].sort((a, b) => a.depth - b.depth)) {
    pen.beginPath();
    for (const corner of corners) pen.lineTo(...pixel(corner));
    pen.closePath();
    pen.fillStyle = pen.strokeStyle = colour;
    pen.fill();
    pen.stroke();
  }
  pen.font = `24px ${getComputedStyle(document.body).fontFamily}`;
  Object.assign(pen, {
    fillStyle: theme.colour("ink"),
    strokeStyle: theme.colour("card"),
    lineWidth: 5,
  });
  for (const { name, at } of axes) {
    const [across, down] = pixel(at(1));
    pen.strokeText(name, across, down - 10);
    pen.fillText(name, across, down - 10);
  }
  pen.fillStyle = theme.colour("faint");
  const key = `From ${lowest} dB in the middle to ${highest} dB. Drag to turn.`;
  pen.fillText(key.replace("-", "−"), BALLOON_PIXELS / 2, BALLOON_PIXELS - 8);
}

/** Return what maps points to the canvas, so that these fill it but for room for labels. */
function fitting(points) {
  const [[left, right], [bottom, top]] = [0, 1].map((axis) =>
    [Math.min, Math.max].map((end) => points.reduce((most, point) => end(most, point[axis]), 0)),
  );
  const scale = (0.82 * BALLOON_PIXELS) / Math.max(right - left, top - bottom);
  return ([across, up]) => [
    BALLOON_PIXELS / 2 + scale * (across - (left + right) / 2),
    BALLOON_PIXELS / 2 - scale * (up - (bottom + top) / 2),
  ];
}

/** Return a face, coloured by its gain, and darker where it turns away from the eye. */
function facet(corners) {
  const mean = (part) => corners.reduce((sum, corner) => sum + part(corner), 0) / 4;
  const [a, b] = [0, 1].map((n) => corners[n + 2].map((part, axis) => part - corners[n][axis]));
  const normal = [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
  const light = 0.65 + (0.35 * Math.abs(normal[2])) / (Math.hypot(...normal) || 1);
  const place =
    Math.min(
      mean((corner) => Math.hypot(...corner)),
      0.999,
    ) *
    (VIRIDIS.length - 1);
  const [below, above] = VIRIDIS.slice(Math.floor(place));
  const mixed = below.map((part, n) =>
    Math.round(light * (part + (place % 1) * (above[n] - part))),
  );
  return { corners, depth: mean((corner) => corner[2]), colour: `rgb(${mixed})` };
}
