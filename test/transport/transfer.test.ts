import { describe, expect, it } from 'vitest';
import { DIALECT_NAMES, download, upload, withPair } from '../support/pair.js';

const LINK = { rateMbps: 10, rttMs: 44 };

describe.each(DIALECT_NAMES)('a transfer over two equal links in %s', (dialect) => {
  const both = { dialect };
  it.each([
    ['download', download],
    ['upload', upload],
  ])('takes about half the time of one link: %s', async (_, move) => {
    const one = await withPair({ both, links: [LINK] }, (pair) => move(pair, 5_000_000));
    const two = await withPair({ both, links: [LINK, LINK] }, (pair) => move(pair, 5_000_000));
    expect(two.endMs / one.endMs).toBeLessThan(0.55);
  });

  it('is plain QUIC on one link when the server lacks multipath', () =>
    withPair({ both, links: [LINK, LINK], server: { dialect: null } }, async (pair) => {
      await download(pair, 500_000);
      expect(pair.client.dialect).toBeNull();
      // Only the handshake that raced there, and its close.
      expect(pair.sim.links[1].up.stats.packets).toBeLessThanOrEqual(2);
    }));

  it('repeats exactly with the same seed, and differs with another', async () => {
    const links = [
      { ...LINK, loss: 0.02, jitterMs: 5 },
      { ...LINK, reorder: 0.1 },
    ];
    const endMs = async (seed: number) =>
      (await withPair({ both, seed, links }, (pair) => download(pair, 1_000_000))).endMs;
    expect(await endMs(7)).toBe(await endMs(7));
    expect(await endMs(7)).not.toBe(await endMs(8));
  });
});
