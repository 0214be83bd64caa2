// A coverage-guided search: inputs that reach new code are kept, and changed further. The coverage is V8's own.
import { Session } from 'node:inspector';

/** Asking V8 for coverage costs more than most inputs do, so they are tried together and sorted out only on news. */
const BATCH_MS = 40;
const MAX_INPUT_BYTES = 4096;
/** An input that takes this long twice has found work without a limit. */
const SLOW_MS = 2000;
const EDGE_VALUES = ['00', '01', '3f', '4000', '7fff', '80', 'bfffffff', 'c000000100000000', 'ff', 'ffffffffffffffff'];

export class Coverage {
  #session = new Session();
  /** For each script, which of its characters have run. */
  #reached = new Map();
  #prefix;

  /** Sees only what is loaded afterwards, from URLs that start with `prefix`. */
  constructor(prefix) {
    this.#prefix = prefix;
    this.#session.connect();
    this.#session.post('Profiler.enable');
    this.#session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true });
  }

  /** Whether code has run since the last call that was not noted before. */
  hasNews({ note }) {
    let scripts;
    this.#session.post('Profiler.takePreciseCoverage', (_, { result }) => (scripts = result));
    let news = false;
    for (const { url, functions } of scripts) {
      if (!url.startsWith(this.#prefix)) continue;
      const reached = this.#reached.get(url) ?? new Uint8Array(2 ** 17);
      this.#reached.set(url, reached);
      const ran = new Uint8Array(Math.max(...functions.map(({ ranges }) => ranges[0].endOffset)));
      // Inner ranges come after the ones around them.
      for (const { ranges } of functions) {
        for (const { startOffset, endOffset, count } of ranges) ran.fill(count > 0 ? 1 : 0, startOffset, endOffset);
      }
      for (let at = 0; at < ran.length; at++) {
        if (ran[at] <= reached[at]) continue;
        news = true;
        if (note) reached[at] = 1;
      }
    }
    return news;
  }

  /** Each target starts afresh. */
  forget() {
    this.hasNews({ note: false });
    this.#reached.clear();
  }
}

function mutate(corpus, random) {
  const below = (limit) => Math.floor(random.fraction() * limit);
  const pick = (list) => list[below(list.length)];
  const piece = (bytes, start = below(bytes.length)) => bytes.subarray(start, start + 1 + below(64));
  let input = pick(corpus);
  for (let edits = 1 + below(4); edits > 0; edits--) {
    const at = below(input.length + 1);
    const inserted = pick([
      () => random.bytes(1),
      () => Buffer.of(input[at] ^ (1 << below(8))),
      () => Buffer.of(input[at] + below(9) - 4),
      () => Buffer.from(pick(EDGE_VALUES), 'hex'),
      () => piece(pick(corpus)),
      () => pick(corpus).subarray(1),
      () => Buffer.concat(Array(below(40)).fill(piece(input, at))),
      () => Buffer.alloc(0),
    ])();
    const removed = pick([0, 1, inserted.length, inserted.length, below(16)]);
    input = Buffer.concat([input.subarray(0, at), inserted, input.subarray(at + removed)]);
  }
  return input.subarray(0, MAX_INPUT_BYTES);
}

/** Throws an error with the `input` that made `target.run` throw or stall. */
export function search(target, coverage, random, durationMs) {
  const attempt = (input) => {
    const isSlow = () => {
      const startMs = performance.now();
      target.run(Buffer.from(input));
      return performance.now() - startMs > SLOW_MS;
    };
    try {
      if (isSlow() && isSlow()) throw new Error(`it takes over ${SLOW_MS} ms`);
    } catch (cause) {
      throw Object.assign(new Error('an input fails', { cause }), { input });
    }
  };
  const corpus = [...target.seeds];
  let tried = 0;
  coverage.forget();
  corpus.forEach(attempt);
  coverage.hasNews({ note: true });

  const sortOut = (inputs) => {
    inputs.forEach(attempt);
    if (!coverage.hasNews({ note: inputs.length === 1 })) return;
    if (inputs.length === 1) return void corpus.push(inputs[0]);
    sortOut(inputs.slice(0, inputs.length >> 1));
    sortOut(inputs.slice(inputs.length >> 1));
  };
  for (let size = 16, endMs = performance.now() + durationMs; performance.now() < endMs;) {
    const startMs = performance.now();
    sortOut(Array.from({ length: size }, () => mutate(corpus, random)));
    tried += size;
    size = performance.now() - startMs < BATCH_MS ? 2 * size : Math.max(16, size >> 1);
  }
  return { tried, kept: corpus.length - target.seeds.length };
}
