import { once } from 'node:events';
import { buffer, text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { describe, expect, it } from 'vitest';
import type { Stream } from '../../src/index.js';
import { A, B, withPair } from '../support/pair.js';
import { echo, next, openBoth, request } from '../transport/support.js';

const SMALL_WINDOW = { both: { maxReceiveWindowBytes: 30_001 } };

function* endless() {
  for (;;) yield Buffer.alloc(16_384);
}

describe('a stream', () => {
  it('can be answered after its request has been read with for await', () =>
    withPair({}, async ({ sim, client, server }) => {
      server.on('stream', (stream) => {
        void Promise.all([text(stream), sim.sleep(100)]).then(([question]) => stream.end(`${question}!`));
      });
      expect(String(await request(client, 'why'))).toBe('why!');
    }));

  it('is cancelled by leaving a for await early', () =>
    withPair({}, async (pair) => {
      const [near, far] = await openBoth(pair);
      far.write('x');
      for await (const chunk of near) if (chunk) break;
      expect(await next(far, 'error')).toMatchObject([{ remote: true, errorCode: 0 }]);
    }));

  it('fails those who wait for its outcome or final size when the connection ends, also once it is destroyed', () =>
    withPair({}, async (pair) => {
      const [near] = await openBoth(pair);
      const waits = [near.sendOutcome(), near.peerFinalSize()];
      await next(near.end('x'), 'finish');
      near.destroy();
      pair.client.destroy({ errorCode: 5 });
      const failure = { status: 'rejected', reason: { errorCode: 5 } };
      expect(await Promise.allSettled(waits)).toMatchObject([failure, failure]);
      expect(await Promise.allSettled([near.sendOutcome()])).toMatchObject([failure]);
    }));

  it('reports no reset as its outcome when the end of the connection destroys it', () =>
    withPair({}, async (pair) => {
      const [near] = await openBoth(pair);
      const outcome = near.sendOutcome();
      pair.server.destroy();
      await expect(outcome).rejects.toMatchObject({ code: 'ERR_QUIC_CLOSED' });
    }));

  it('tells its outcome and final size after the connection has ended, and lets a signal end one wait', () =>
    withPair({}, async ({ client, server }) => {
      echo(server);
      const stream = await client.openStream();
      const controller = new AbortController();
      const waits = [stream.sendOutcome(controller), stream.peerFinalSize(controller)];
      controller.abort('enough');
      expect(await Promise.allSettled(waits)).toMatchObject([{ reason: 'enough' }, { reason: 'enough' }]);
      await text(stream.end('abc'));
      await client.close();
      expect(await stream.sendOutcome()).toEqual({ finalSize: 3, errorCode: undefined });
      expect(await stream.peerFinalSize()).toBe(3);
    }));

  it('is answered before the last of a hundred that came with it has been seen', () =>
    withPair({ links: [A] }, async ({ sim, client, server }) => {
      await sim.sleep(200);
      const sentWhenSeen: number[] = [];
      server.on('stream', (stream) => {
        sentWhenSeen.push(server.stats().paths[0].bytesSent);
        stream.resume().end('answer');
      });
      const answers = await Promise.all(Array.from({ length: 100 }, () => request(client, '?')));
      expect(answers.join('')).toBe('answer'.repeat(100));
      expect(sentWhenSeen[99]).toBeGreaterThan(sentWhenSeen[0] + 32 * 'answer'.length);
    }));

  it('runs one way when unidirectional, with IDs in the order of the calls', () =>
    withPair({}, async ({ client, server }) => {
      const streams = await Promise.all(
        [true, false, true].map((unidirectional) => server.openStream({ unidirectional })),
      );
      expect(streams.map(({ id, readable }) => [id, readable])).toEqual([
        [3, false],
        [1, true],
        [7, false],
      ]);
      streams[0].end('one way');
      const [far] = (await once(client, 'stream')) as [Stream];
      expect([far.writable, await text(far)]).toEqual([false, 'one way']);
    }));

  it('holds a writer back while nobody reads, without timing out', () =>
    withPair(SMALL_WINDOW, async (pair) => {
      const [near, far] = await openBoth(pair);
      let written = 0;
      const sent = pipeline(function* () {
        for (; written < 1_000_000; written += 10_000) yield Buffer.alloc(10_000);
      }, near);
      await pair.sim.sleep(100_000);
      expect(written).toBeLessThan(800_000);
      const [received] = await Promise.all([buffer(far), sent]);
      expect(received.length).toBe(1_000_000);
    }));

  it('waits for stream credit, in order, and gives its place up on abort', () =>
    withPair({ server: { maxBidirectionalStreams: 1 } }, async ({ client, server }) => {
      echo(server);
      const abort = new AbortController();
      const first = await client.openStream();
      const aborted = client.openStream({ signal: abort.signal });
      const third = client.openStream();
      abort.abort();
      await expect(aborted).rejects.toMatchObject({ name: 'AbortError' });
      first.end().resume();
      expect((await third).id).toBe(4);
    }));

  it.each([
    ['reset', 'ERR_QUIC_STREAM_RESET'],
    ['stopSending', 'ERR_QUIC_STREAM_STOPPED'],
  ] as const)("is destroyed by the peer's %s when nobody listens for that", (method, code) =>
    withPair({}, async (pair) => {
      const [near, far] = await openBoth(pair);
      near[method](2n ** 62n - 1n);
      expect(await next(far, 'error')).toMatchObject([{ code, errorCode: 2n ** 62n - 1n, remote: true }]);
    }),
  );

  it('goes on in the other direction after a reset that is listened for, and then closes at both ends', () =>
    withPair({}, async (pair) => {
      const [near, far] = await openBoth(pair);
      near.reset(7);
      expect(await next(far, 'reset')).toEqual([7]);
      far.end('still here').resume();
      const [answer] = await Promise.all([text(near), once(near, 'close'), once(far, 'close')]);
      expect(answer).toBe('still here');
    }));

  it('stays readable after the connection has closed, if it had arrived whole', () =>
    withPair({}, async (pair) => {
      const [whole, wholeFar] = await openBoth(pair);
      const [partial, partialFar] = await openBoth(pair);
      wholeFar.end('all');
      partialFar.write('some');
      await Promise.all([pair.server.close(), next(pair.client, 'close')]);
      expect(await text(whole)).toBe('all');
      expect(partial.errored).toMatchObject({ code: 'ERR_QUIC_CLOSED' });
    }));

  it('fails a waiting writer when the connection closes, though the answer is unread', () =>
    withPair(SMALL_WINDOW, async (pair) => {
      const [near, far] = await openBoth(pair);
      far.end('no, thanks');
      void pair.sim.sleep(500).then(() => pair.server.destroy({ errorCode: 9 }));
      await expect(pipeline(endless(), near)).rejects.toMatchObject({ code: 'ERR_QUIC_APPLICATION', errorCode: 9 });
    }));
});

// The 2 MB write is slow to simulate, so only the first seed has it unless `PROPERTY_RUNS` is set.
it('eight echo streams with writes of 0 B, 7 B, 70 kB and 2 MB, small windows and 2% loss all finish', async () => {
  const sizes = [0, 7, 70_000, 2_000_000];
  const data = Buffer.from(Array.from({ length: sizes[3] }, (_, at) => at % 251));
  const links = [A, B].map((link) => ({ ...link, loss: 0.02 }));
  for (let seed = 1; seed <= 100; seed++) {
    const large = seed === 1 || process.env.PROPERTY_RUNS !== undefined;
    await withPair({ seed, links, both: { maxReceiveWindowBytes: 64_000 } }, async ({ client, server }) => {
      echo(server);
      const echoes = Array.from({ length: 8 }, async (_, index) => {
        const writes = sizes.slice(0, index > 0 ? 2 : large ? 4 : 3).map((size) => data.subarray(0, size));
        if (large && index > 0) writes.push(data.subarray(0, sizes[2]));
        const stream = await client.openStream();
        for (const chunk of writes) stream.write(chunk);
        return (await buffer(stream.end())).equals(Buffer.concat(writes));
      });
      expect(await Promise.all(echoes), `seed ${seed}`).toEqual(Array(8).fill(true));
    });
  }
}, 600_000);
