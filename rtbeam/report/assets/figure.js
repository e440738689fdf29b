// Turn a chart, as charts.py defines it, into plotly's traces and layout.

const DASHES = { dashed: "dash", dotted: "dot" };
const SIDES = {
  above: "top center",
  below: "bottom center",
  left: "middle left",
  right: "middle right",
};
const POLAR_TICKS = Array.from({ length: 12 }, (_, index) => 30 * index);

function figureOf(chart) {
  const curves = chart.curves.map((curve) => curveTrace(curve, chart));
  const layout = theme.layout({
    showlegend: chart.curves.some((curve) => curve.name),
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
    ...(chart.shape === "map" && {
      legend: { orientation: "h", x: 0.5, xanchor: "center", y: 1, yanchor: "bottom" },
    }),
    hovermode: chart.shape === "plain" && !chart.surface ? "x" : "closest",
    // On a touch screen, a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    ...(chart.shape === "polar" ? polarAxes(chart) : plainAxes(chart)),
  });
  return { data: chart.surface ? [surfaceTrace(chart.surface), ...curves] : curves, layout };
}

function plainAxes(chart) {
  const isMap = chart.shape === "map";
  const axis = (title, range, more) =>
    theme.axis(title, { range, constrain: "domain", showgrid: !chart.surface, ...more });
  return {
    xaxis: axis(chart.x_title, chart.x_limits),
    yaxis: axis(chart.y_title, chart.y_limits, isMap ? { scaleanchor: "x" } : {}),
  };
}

function polarAxes(chart) {
  const ticktext = POLAR_TICKS.map((tick) => (tick > 180 ? `−${360 - tick}°` : `${tick}°`));
  return {
    margin: { l: 44, r: 44, t: 28, b: 24 },
    legend: { orientation: "h", x: 0.5, xanchor: "center", y: -0.07, yanchor: "top" },
    polar: {
      bgcolor: "rgba(0,0,0,0)",
      angularaxis: theme.axis("", {
        tickvals: POLAR_TICKS,
        ticktext,
        ticks: "",
        rotation: chart.zero_deg,
      }),
      radialaxis: theme.axis("", {
        range: chart.y_limits,
        angle: chart.zero_deg ? 225 : 105,
        tickangle: chart.zero_deg ? 225 : 105,
        nticks: 6,
        ticks: "",
        showline: false,
        ticksuffix: ` ${chart.y_title}`,
        tickfont: { size: 10 },
      }),
    },
  };
}

function curveTrace(curve, chart) {
  const { name, x, y, colour, style, labels, sides } = curve;
  const trace = {
    name,
    showlegend: Boolean(name),
    mode: style === "points" || x.length === 1 ? "markers" : "lines",
    line: { color: colour, width: 1.8, dash: DASHES[style] },
    marker: { color: colour, size: x.length > 100 && labels.length ? 4 : 6 },
    hovertemplate: "%{y:.2f}<extra></extra>",
  };
  if (y.every((value) => value === null)) trace.mode = "lines";
  if (style === "emblem") {
    const marker = { color: theme.colour("ink"), size: x.length > 40 ? 2 : 3.5 };
    return {
      name,
      type: "scatterpolar",
      theta: x,
      r: y,
      mode: "markers",
      marker,
      hoverinfo: "skip",
    };
  }
  if (style === "arrow") {
    trace.mode = "lines+markers";
    const size = x.map((_, index) => (index === x.length - 1 ? 11 : 0));
    trace.marker = {
      color: colour,
      symbol: "arrow",
      angleref: "previous",
      size,
      opacity: 1,
      line: { width: 0 },
    };
  }
  if (labels.length) {
    trace.mode += "+text";
    trace.text = labels;
    trace.textposition = sides.length ? sides.map((side) => SIDES[side]) : SIDES.above;
    trace.textfont = { size: 11, color: theme.colour(style === "arrow" ? "faint" : "ink") };
    trace.cliponaxis = false;
  }
  if (chart.shape === "polar") {
    return {
      ...trace,
      type: "scatterpolar",
      theta: x,
      r: y,
      hovertemplate: "%{theta}: %{r:.1f} dB",
    };
  }
  if (chart.shape === "plain") return { ...trace, x, y };
  const hovertemplate =
    style === "points" ? "channel %{pointNumber}: %{x:.4~g}, %{y:.4~g}<extra></extra>" : "";
  return { ...trace, x, y, hovertemplate, hoverinfo: hovertemplate ? undefined : "skip" };
}

function surfaceTrace({ name, x, y, values, limits, classes }) {
  const trace = {
    type: "heatmap",
    x,
    y,
    z: values,
    zmin: limits[0],
    zmax: limits[1],
    colorscale: "Viridis",
    zsmooth: "best",
    hoverongaps: false,
    colorbar: { thickness: 10, outlinewidth: 0, ticksuffix: ` ${name}`, xpad: 4, ypad: 0 },
    hovertemplate: `%{x:.1f}°, %{y:.5~g}: %{z:.1f} ${name}<extra></extra>`,
  };
  if (!classes.length) return trace;
  const names = classes.map(([label]) => label);
  return {
    ...trace,
    zsmooth: false,
    colorscale: classes.flatMap(([, colour], index) =>
      [index, index + 1].map((edge) => [edge / classes.length, colour]),
    ),
    colorbar: { ...trace.colorbar, tickvals: [...names.keys()], ticktext: names },
    text: values.map((row) => row.map((index) => names[index])),
    hovertemplate: "%{x:.1f}°, %{y:.5~g}: %{text}<extra></extra>",
  };
}
