// Say whether what the page shows is current.

import { byId, setText } from "./dom.js";

const STALE_S = 3;

let status = null;
let refusal = "";
let heardMs = performance.now();
let movedMs = heardMs;

export function heard(latest) {
  heardMs = performance.now();
  if (latest.samples_in !== status?.samples_in) movedMs = heardMs;
  [status, refusal] = [latest, ""];
  show();
}

export function failed(error) {
  refusal = error.cause ? error.message : "";
}

function verdict() {
  const [unheardS, stillS] = [heardMs, movedMs].map((thenMs) =>
    Math.floor((performance.now() - thenMs) / 1000),
  );
  if (refusal) return ["lost", refusal];
  if (!status) return ["connecting", "Connecting"];
  if (unheardS >= STALE_S) return ["lost", `Stale: no answer for ${unheardS} s. Reconnecting`];
  if (status.state === "waiting") return ["waiting", "Waiting for samples"];
  if (status.state === "finished") return ["stale", "The stream has ended"];
  if (stillS >= STALE_S) return ["stale", `Stale: no samples for ${stillS} s`];
  return ["live", "Live"];
}

function show() {
  const [kind, text] = verdict();
  // A screen reader is told of each change of state, but not of each second that passes.
  byId("link").ariaLive = kind === document.body.dataset.link ? "off" : "polite";
  document.body.dataset.link = kind;
  setText(byId("link"), text);
}

setInterval(show, 500);
