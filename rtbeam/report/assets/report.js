// Let the reader pick a look, and show each section's view of it.

const report = JSON.parse(document.getElementById("data").textContent);
const picker = document.getElementById("picker");
const [azimuth, elevation] = picker.querySelectorAll("input");
const buttons = picker.querySelectorAll("button");
const drawn = new Map();
let picked = report.opening;
let drawing = false;

function pick(look) {
  picked = look;
  picker.querySelector("output").textContent = report.looks[look];
  for (const button of buttons) button.setAttribute("aria-pressed", Number(button.value) === look);
  const columns = report.azimuths.length;
  if (look < columns * report.elevations.length) {
    azimuth.value = look % columns;
    elevation.value = Math.floor(look / columns);
  }
  azimuth.setAttribute("aria-valuetext", `${report.azimuths[azimuth.value]} degrees`);
  elevation.setAttribute("aria-valuetext", `${report.elevations[elevation.value]} degrees`);
  catchUp();
}

// Sections on the screen go first, and a slider that moves meanwhile skips the looks it passed.
async function catchUp() {
  if (drawing) return;
  drawing = true;
  document.body.setAttribute("aria-busy", true);
  for (let behind = sectionsBehind(); behind.length; behind = sectionsBehind()) {
    await show(behind.find(isOnScreen) ?? behind[0], picked);
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.setAttribute("aria-busy", false);
  drawing = false;
}

function sectionsBehind() {
  const sections = [...document.querySelectorAll(".charts")].map((charts) =>
    charts.closest("section"),
  );
  return sections.filter((section) => drawn.get(section)?.look !== picked);
}

function isOnScreen(section) {
  const { top, bottom } = section.getBoundingClientRect();
  return bottom > 0 && top < innerHeight;
}

async function show(section, look) {
  const { views, picks, looks } = report.sections[section.id];
  const view = picks[look] ?? 0;
  const before = drawn.get(section);
  drawn.set(section, { look, view });
  if (looks.length) {
    const label = section.querySelector("h2 small");
    const isOther = looks[view] !== report.looks[look];
    label.textContent = isOther
      ? `at ${looks[view]}, the nearest look studied`
      : `at ${looks[view]}`;
    label.classList.toggle("other", isOther);
  }
  if (before?.view !== view)
    await draw(section.querySelector(".charts"), await unpack(views[view]));
}

async function draw(holder, charts) {
  while (holder.children.length !== charts.length) {
    if (holder.children.length > charts.length) holder.lastChild.remove();
    else
      holder.insertAdjacentHTML(
        "beforeend",
        '<figure><figcaption></figcaption><div class="plot"></div></figure>',
      );
  }
  for (const [index, chart] of charts.entries()) {
    const [caption, plot] = holder.children[index].children;
    caption.textContent = chart.title;
    plot.classList.toggle(
      "tall",
      chart.shape !== "plain" || Boolean(chart.surface && !chart.surface.classes.length),
    );
    plot.classList.add(chart.shape);
    if (chart.shape === "balloon") {
      drawBalloon(plot, chart);
      continue;
    }
    const { data, layout } = figureOf(chart);
    await Plotly.react(plot, data, layout, {
      responsive: true,
      displayModeBar: false,
      showTips: false,
    });
  }
}

const library = document.createElement("script");
library.textContent = new TextDecoder().decode(
  await inflate(document.getElementById("plotly").textContent),
);
document.head.append(library);

picker.addEventListener("input", () =>
  pick(elevation.valueAsNumber * report.azimuths.length + azimuth.valueAsNumber),
);
for (const button of buttons) button.addEventListener("click", () => pick(Number(button.value)));
theme.dark.addEventListener("change", () => {
  drawn.clear();
  catchUp();
});
pick(picked);
