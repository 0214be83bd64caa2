// A live video over Wi-Fi that fades and a costly mobile link, in virtual time: node examples/video.js [SEEDS] [DIALECT]
import { createHash } from 'node:crypto';
import { connect, listen } from 'mpquic';
import { Simulation } from 'mpquic/sim';

const FRAME_MS = 40;
const FRAME_BYTES = 10_000; // 2 Mbit/s
const FRAMES = 750; // 30 s
const DELAYS_MS = [400, 240]; // How far the player stays behind the camera.
const WIFI = { name: 'wifi', rateMbps: 8, rttMs: 30, queueMs: 1000 };
const MOBILE = { name: 'mobile', rateMbps: 5, rttMs: 80, queueMs: 300 };

const both = [{ interface: 'wifi' }, { interface: 'mobile' }];
const wifiFirst = [{ interface: 'wifi', priority: 1 }, { interface: 'mobile' }];
const SET_UPS = {
  'one path': { scheduler: 'min-rtt', paths: both.slice(0, 1) },
  'min-rtt': { scheduler: 'min-rtt', paths: both },
  qoe: { scheduler: 'qoe', paths: both },
  'min-rtt, Wi-Fi first': { scheduler: 'min-rtt', paths: wifiFirst },
  'qoe, Wi-Fi first': { scheduler: 'qoe', paths: wifiFirst },
};

/** Every 3 to 8 s, the Wi-Fi sinks to between 1 and 20% of its rate, and stays there for 0.5 to 3 s. */
function planFades(sim, seed) {
  const between = (low, high, key) =>
    low + ((high - low) * createHash('sha256').update(`${seed} ${key}`).digest()[0]) / 255;
  for (let atMs = 0; (atMs += between(3000, 8000, atMs)) < FRAMES * FRAME_MS;) {
    const rateMbps = WIFI.rateMbps * between(0.01, 0.2, `depth ${atMs}`);
    sim.at(atMs, () => sim.links[0].set({ rateMbps }));
    sim.at((atMs += between(500, 3000, `length ${atMs}`)), () => sim.links[0].set({ rateMbps: WIFI.rateMbps }));
  }
}

async function film(sim, stream) {
  for (let frame = 0; frame < FRAMES; frame++) {
    stream.write(Buffer.alloc(FRAME_BYTES));
    await sim.sleep(FRAME_MS);
  }
  stream.end();
}

/** Returns how long the picture stood still. After a stall the player skips ahead, to stay live. */
async function play(sim, connection, stream, delayFrames) {
  let frames = 0;
  stream.on('data', (chunk) => (frames += chunk.length / FRAME_BYTES));
  while (frames < delayFrames) await sim.sleep(FRAME_MS);
  let stalledMs = 0;
  for (let due = 1; due <= FRAMES; due++) {
    if (frames + 1e-6 < due) stalledMs += FRAME_MS;
    // The last frames are all there is, so the buffer is no longer a sign of trouble.
    if (due + delayFrames < FRAMES) connection.reportPlayback({ bufferMs: Math.max(0, frames - due) * FRAME_MS });
    await sim.sleep(FRAME_MS);
  }
  return stalledMs;
}

function watch({ scheduler, paths }, delayMs, seed, dialect) {
  const sim = new Simulation({ seed, links: [WIFI, MOBILE] });
  planFades(sim, seed);
  return sim.run(async () => {
    const server = await listen({ ...sim.serverOptions, alpn: 'video', dialect, scheduler });
    const accepted = new Promise((resolve) => server.once('connection', resolve));
    const viewer = await connect({ ...sim.clientOptions, alpn: 'video', dialect, paths });
    const camera = await accepted;
    const arriving = new Promise((resolve) => viewer.once('stream', resolve));
    film(sim, await camera.openStream({ unidirectional: true }));
    const stalledMs = await play(sim, viewer, await arriving, delayMs / FRAME_MS);
    const resentBytes = camera.stats().paths.reduce((sum, path) => sum + path.bytesResent, 0);
    return { stalledMs, resentBytes, mobileBytes: sim.links[1].down.stats.bytes };
  });
}

const [seeds = 3, dialect = 'ietf'] = process.argv.slice(2);
for (const delayMs of DELAYS_MS) {
  const table = {};
  for (const [name, setUp] of Object.entries(SET_UPS)) {
    const runs = [];
    for (let seed = 1; seed <= seeds; seed++) runs.push(await watch(setUp, delayMs, seed, dialect));
    const mean = (key) => runs.reduce((sum, run) => sum + run[key], 0) / runs.length;
    const percent = (key) => Number(((100 * mean(key)) / (FRAMES * FRAME_BYTES)).toFixed(1));
    table[name] = {
      'rebuffering, ms': Math.round(mean('stalledMs')),
      'sent twice, %': percent('resentBytes'),
      'on mobile, %': percent('mobileBytes'),
    };
  }
  console.log(`${delayMs} ms behind the camera; means of ${seeds} seeds`);
  console.table(table);
}
