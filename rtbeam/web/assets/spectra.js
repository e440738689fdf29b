// Each beam's spectrum, on a scale that moves only when it has to.

import { beamColour, plot } from "./dom.js";
import { isWaiting } from "./steering.js";

const SPAN_DB = 60;
let top = -60;

export function drawSpectra(element, state) {
  const { spectra_db, setting } = state;
  const sounds = (_, index) => !isWaiting(state, state.shown[index]);
  const [spectra, shown] = [spectra_db ?? [], state.shown].map((each) => each.filter(sounds));
  const peak = Math.max(...spectra.map((levels) => Math.max(...levels)));
  if (spectra.length && (peak > top || peak < top - 25)) top = 10 * Math.ceil(peak / 10 + 0.5);
  const x = setting.frequencies;
  const traces = spectra.map((y, index) => ({
    x,
    y,
    mode: "lines",
    line: { color: beamColour(shown[index]), width: 1.5 },
  }));
  return plot(element, traces, {
    xaxis: theme.axis(setting.frequency_title, { range: [x[0], x.at(-1)] }),
    yaxis: theme.axis("dB per Hz", { range: [top - SPAN_DB, top] }),
  });
}
