import fc from 'fast-check';
import { describe, it } from 'vitest';
import { sequences } from './arbitraries.js';
import { play, type Operation, type Sequence } from './sequence.js';

/** A longer run takes a fresh seed, which a failure prints. */
const runs = Number(process.env.PROPERTY_RUNS ?? 240);
const seed = process.env.PROPERTY_RUNS ? undefined : 1;

describe('random operations on a pair, in each dialect', () => {
  it(
    'deliver the bytes, repeat no nonce, show no connection ID on two paths, and end idle',
    { timeout: 60_000 + 200 * runs },
    () => fc.assert(fc.asyncProperty(sequences, play), { numRuns: runs, seed }),
  );
});

describe('sequences that once failed', () => {
  const wait = (ms: number): Operation => ({ type: 'wait', ms });
  const cut = (link: number, ...lanes: ('up' | 'down')[]): Operation => ({ type: 'cut', link, lanes });
  const open = (side: 'client' | 'server', bytes = 7): Operation => ({
    type: 'open',
    side,
    unidirectional: false,
    bytes,
  });
  const rebind = (link: number): Operation => ({ type: 'rebind', link, newAddress: false });
  const readdress = (link: number): Operation => ({ type: 'bringUp', link, newAddress: true });
  const takeDown = (link: number): Operation => ({ type: 'takeDown', link });
  const migrate = (link: number): Operation => ({ type: 'migrate', pick: 0, link });
  const dropFirstPath: Operation = { type: 'dropPath', pick: 0 };

  const cases: [name: string, maxPaths: number, rttsMs: number[], operations: Operation[]][] = [
    [
      "the client's connection IDs are lost with its first link",
      4,
      [20, 2],
      [cut(0, 'up'), wait(4000), readdress(0), open('client')],
    ],
    [
      'HANDSHAKE_DONE is lost, and the NAT rebinds',
      0,
      [2, 2],
      [open('server'), cut(0, 'up', 'down'), wait(100), rebind(0)],
    ],
    [
      'the first path closes before the handshake is confirmed',
      8,
      [20, 2],
      [cut(0, 'down'), wait(10), takeDown(1), dropFirstPath, open('client', 20_000), wait(4000), rebind(1)],
    ],
    [
      'each end would abandon the path that the other keeps',
      2,
      [20, 300],
      [wait(300), cut(1, 'up'), open('server'), takeDown(0), wait(4000)],
    ],
    [
      "old routes hold all of the server's spare IDs",
      1,
      [20, 60],
      [open('client'), migrate(1), rebind(0), wait(1000), migrate(0), wait(1000), readdress(0)],
    ],
    [
      'moves and new addresses within two round trips',
      1,
      [300, 300],
      [open('server'), wait(4030), readdress(0), migrate(1), wait(1000), readdress(1)],
    ],
    [
      'three moves at once, and a NAT',
      0,
      [300, 300],
      [wait(1000), takeDown(0), rebind(0), wait(301), migrate(1), open('server'), migrate(1)],
    ],
  ];

  it.each(cases)('%s', (_, maxPaths, rttsMs, operations) => {
    const usual = {
      seed: 1,
      dialect: 'ietf',
      scheduler: 'min-rtt',
      congestionControl: 'cubic',
      windowBytes: 1 << 20,
      maxStreams: 2,
    } as const;
    return play({ ...usual, maxPaths, rttsMs, operations } satisfies Sequence);
  });
});
