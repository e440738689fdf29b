// The channels' health, and the engine's lag, load, delay and losses.

import { decibels, meterShare } from "./beams.js";
import { byId, keepList, setText } from "./dom.js";
import { command } from "./engine.js";

const MOST_NAMED = 12;
// These are counted, but nothing that was wanted is missing.
const HARMLESS = ["calibration_samples", "repeated_samples"];

export function showHealth({ status, analysis }) {
  const channels = Array.from({ length: status.channels }, (_, channel) => ({
    channel,
    level_db: null,
    faults: [],
    ...analysis?.channels[channel],
    isMasked: status.masked.includes(channel),
  }));
  keepList(byId("channels"), "channel", channels, {
    key: ({ channel }) => channel,
    start: startChannel,
    update: updateChannel,
  });
  setText(byId("faults"), describeFaults(channels));
  keepList(byId("engine"), "figure", figures(status, analysis), {
    key: ([label]) => label,
    update(element, [label, text, isBad = false]) {
      setText(element.firstChild, label);
      setText(element.lastChild, text);
      element.classList.toggle("bad", isBad);
    },
  });
}

function startChannel(button, { channel }) {
  button.textContent = channel;
  button.ariaLabel = `Mask channel ${channel}`;
  button.onclick = () => command(button.ariaPressed === "true" ? "unmask" : "mask", { channel });
}

function updateChannel(button, { level_db, faults, isMasked }) {
  button.ariaPressed = isMasked;
  button.title = level_db === null ? "" : [decibels(level_db), ...faults].join(", ");
  button.classList.toggle("faulty", faults.length > 0);
  button.style.setProperty(
    "--fill",
    `${level_db === null ? 0 : Math.round(100 * meterShare(level_db))}%`,
  );
}

function describeFaults(channels) {
  const levels = channels.map(({ level_db }) => level_db);
  if (levels.includes(null)) return "";
  const faulty = channels.filter(({ faults }) => faults.length);
  if (!faulty.length)
    return `No faults. Levels run from ${decibels(Math.min(...levels))} to ${decibels(Math.max(...levels))}.`;
  const named = faulty
    .slice(0, MOST_NAMED)
    .map(({ channel, faults }) => `Channel ${channel} is ${faults.join(" and ")}.`);
  return (
    named.join(" ") +
    (faulty.length > MOST_NAMED ? ` ${faulty.length - MOST_NAMED} more are faulty.` : "")
  );
}

function duration(seconds) {
  const [scale, unit] = [
    [1, "s"],
    [1e-3, "ms"],
  ].find(([least]) => seconds >= least) ?? [1e-6, "µs"];
  return `${Number((seconds / scale).toPrecision(3))} ${unit}`;
}

function centre({ center_hz, untuned }) {
  const [scale, unit] = [
    [1e9, "GHz"],
    [1e6, "MHz"],
    [1e3, "kHz"],
  ].find(([least]) => center_hz >= least) ?? [1, "Hz"];
  return `${Number((center_hz / scale).toPrecision(10))} ${unit}${untuned ? ", no beams" : ""}`;
}

function figures(status, analysis) {
  const count = (number) => number.toLocaleString("en");
  const percent = (share) => `${(100 * share).toFixed(1)}%`;
  const harmlessWait = status.live ? 0 : status.output_wait;
  // Beams that nobody subscribes to are no loss: the page may be their only audience.
  const losses = Object.entries(status.losses)
    .filter(([cause, lost]) => lost && cause !== "unheard_samples")
    .map(([cause, lost]) => [cause.replaceAll("_", " "), count(lost), !HARMLESS.includes(cause)]);
  // Tracks that are only for show skip frames by design.
  const needsAnalysis = analysis?.adapt || Object.keys(analysis?.following ?? {}).length;
  return [
    ...(status.center_hz === null ? [] : [["centre", centre(status), status.untuned]]),
    ...(status.live ? [["lag", `${status.lag_s.toFixed(2)} s`, status.lag_s > 1]] : []),
    ["load", percent(status.load), status.load - harmlessWait > 0.9],
    ["waiting for output", percent(status.output_wait)],
    ["delay", duration(status.delay_samples / status.sample_rate_hz)],
    ["with buffering", duration(status.latency_s)],
    ["filters", `${status.taps} taps`],
    ["samples in", count(status.samples_in)],
    ...(needsAnalysis && analysis.skipped_frames
      ? [["not analysed", `${count(analysis.skipped_frames)} frames`]]
      : []),
    ...(status.sees_loss ? [] : [["lost input", "cannot be seen"]]),
    ...(losses.length || !status.sees_loss ? losses : [["losses", "none"]]),
  ];
}
