// Listen to one beam. Pieces are fetched as they come, and played end to end a moment later.

import { byId } from "./dom.js";
import { ask } from "./engine.js";

const ASK_EVERY_MS = 100;
const CUSHION_S = 0.3;
const MOST_BEHIND_S = 1;

const volume = byId("volume").querySelector("input");
let player = null;

export const listening = () => player?.beam;

export function listenTo(beam, status) {
  player?.context.close();
  player = null;
  byId("volume").hidden = beam === null;
  if (beam === null) return;
  // At the stream's own rate, the browser resamples the whole and not each piece, so none clicks.
  const context = new AudioContext({ sampleRate: Math.round(status.out_rate_hz) });
  const gain = new GainNode(context);
  const limiter = new DynamicsCompressorNode(context, { threshold: -3, knee: 0, ratio: 20 });
  gain.connect(limiter).connect(context.destination);
  player = { beam, context, gain, endS: 0, mostAheadS: MOST_BEHIND_S + status.latency_s };
  setVolume();
  keepPlaying(player);
}

function setVolume() {
  if (player) player.gain.gain.value = 10 ** (volume.value / 20);
}

async function keepPlaying(own) {
  let from = 0;
  while (player === own) {
    try {
      const response = await ask(`audio?beam=${own.beam}&from=${from}`);
      const samples = new Float32Array(await response.arrayBuffer());
      from = response.headers.get("Next-Sample");
      if (player === own && samples.length) play(own, samples);
    } catch {
      // The header says that the link is down. Once it is back, join near the present.
      from = 0;
    }
    await new Promise((resume) => setTimeout(resume, ASK_EVERY_MS));
  }
}

function play(own, samples) {
  const { context } = own;
  const rate = context.sampleRate;
  if (own.endS > context.currentTime + own.mostAheadS) return;
  if (own.endS < context.currentTime + 0.01)
    own.endS = Math.round((context.currentTime + CUSHION_S) * rate) / rate;
  const buffer = new AudioBuffer({ length: samples.length, sampleRate: rate });
  buffer.copyToChannel(samples, 0);
  const source = new AudioBufferSourceNode(context, { buffer });
  source.connect(own.gain);
  source.start(own.endS);
  own.endS += samples.length / rate;
}

volume.addEventListener("input", setVolume);
