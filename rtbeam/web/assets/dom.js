// Small helpers for the page. Text only ever goes in as text.

import { typed } from "./compass.js";

const BEAM_COLOURS = [
  "#2f7ed8",
  "#0f9572",
  "#c8509e",
  "#7c6bdc",
  "#0e93ad",
  "#6b8e23",
  "#a9653a",
  "#66758c",
];

export const byId = (id) => document.getElementById(id);
export const beamColour = (beam) => BEAM_COLOURS[beam % BEAM_COLOURS.length];
export const clamp = (value, lowest, highest) => Math.min(Math.max(value, lowest), highest);
export const rounded = (value, digits = 1) => Number(value.toFixed(digits)) + 0;
export const minus = (text) => text.replace("-", "−");
export const lookOf = (place) => [place.azimuth_deg, place.elevation_deg];

/** A direction as it is typed. Where the bank has one elevation, the azimuth is enough. */
export function writeLook(look, setting, unit = "") {
  const isImplied = setting.angles.join() === "azimuth" && look[1] === setting.elevation.first;
  return typed(look)
    .slice(0, isImplied ? 1 : 2)
    .map((angle) => minus(rounded(angle) + unit))
    .join(", ");
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Keep one child for each item. Children are reused by key, so focus and drags outlive updates. */
export function keepList(parent, template, items, { key, start, update }) {
  const children = [...parent.children].filter((child) => child.dataset.kind === template);
  const unused = new Map(children.map((child) => [child.dataset.key, child]));
  let before = null;
  for (const item of items) {
    const name = String(key(item));
    let child = unused.get(name);
    if (!unused.delete(name)) {
      child = byId(template).content.firstElementChild.cloneNode(true);
      Object.assign(child.dataset, { kind: template, key: name });
      if (before) before.after(child);
      else parent.prepend(child);
      start?.(child, item);
    }
    update?.(child, item);
    before = child;
  }
  for (const child of unused.values()) child.remove();
}

export function isOnScreen(element) {
  const { top, bottom } = element.getBoundingClientRect();
  return bottom > 0 && top < innerHeight;
}

export function plot(element, data, layout) {
  const size = { width: element.clientWidth, height: element.clientHeight, showlegend: false };
  return Plotly.react(element, data, theme.layout({ ...size, ...layout }), { staticPlot: true });
}
