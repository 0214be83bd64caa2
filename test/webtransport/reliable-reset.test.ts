// draft-ietf-quic-reliable-stream-reset-10
import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { decodeFrame } from '../../src/core/wire/frame-codec.js';
import { Reader } from '../../src/core/wire/reader.js';
import type { Stream } from '../../src/index.js';
import { encode, hex, resumingPair, ScriptedPair, stream, withParameters } from '../conformance/scripted-pair.js';
import { pattern } from '../http3/support.js';
import { A, withPair, type Pair } from '../support/pair.js';

describe('on the wire', () => {
  test('the frame is 0x24, stream ID, error code, final size and reliable size', () => {
    const frame = { type: 'reset_stream_at', streamId: 4, errorCode: 0x100, finalSize: 9, reliableSize: 3 } as const;
    expect(encode([frame])).toEqual(hex('24 04 4100 09 03'));
    expect(decodeFrame(new Reader(hex('04 4100 09 03')), 0x24)).toEqual(frame);
  });

  test.each([
    ['a reliable size above the final size', 'FRAME_ENCODING_ERROR', '24 00 00 05 06'],
    ['a final size beyond flow control', 'FLOW_CONTROL_ERROR', '24 00 00 bfffffff 01'],
    ['another error code', 'STREAM_STATE_ERROR', '24 00 01 05 03  04 00 02 05'],
    ['another final size', 'FINAL_SIZE_ERROR', '24 00 01 05 03  24 00 01 06 02'],
    ['a stream that runs the other way', 'STREAM_STATE_ERROR', '24 03 00 00 00'],
  ] as const)('%s is %s', (_, code, frames) => {
    new ScriptedPair().run().send('client', [frames]).expectRefusal('client', code);
  });

  test('the transport parameter 0x1d must be empty', () => {
    const client = withParameters((parameters) => ((parameters.resetStreamAt = false), '1d 01 00'));
    expect(new ScriptedPair({ client }).run().error('client')).toMatchObject({ errorCode: 0x08, remote: true });
  });

  test('it is remembered for 0-RTT, and may not be withdrawn then', () => {
    const pair = resumingPair({ server: withParameters((parameters) => (parameters.resetStreamAt = false)) });
    pair.flight('client');
    expect(pair.client.context.peerParameters.resetStreamAt).toBe(true);
    expect(pair.run().error('client')?.message).toContain('lowered resetStreamAt');
  });

  test('the reliable size can fall but not rise, and all the data is no clean end', () => {
    const pair = new ScriptedPair().run();
    pair.send('client', ['24 00 07 09 08  24 00 07 09 04  24 00 07 09 06', stream(0, 0, 9, true)]);
    expect(pair.server.streams.accept()?.receiver).toMatchObject({ resetCode: 7, reliableSize: 4, complete: false });
  });
});

/** What the server's application reads before it hears of the reset. */
async function readUntilReset({ server, sim }: Pair, delayMs = 0) {
  const [incoming] = (await once(server, 'stream')) as [Stream];
  await sim.sleep(delayMs);
  const chunks: Buffer[] = [];
  const read = async () => {
    for await (const chunk of incoming) chunks.push(chunk as Buffer);
  };
  await expect(read()).rejects.toMatchObject({ code: 'ERR_QUIC_STREAM_RESET', errorCode: 7 });
  return { data: Buffer.concat(chunks), finalSize: await incoming.peerFinalSize() };
}

describe('stream.reset with a reliable size', () => {
  test.each([0, 500])('delivers that much of what was not yet sent, to a reader %d ms late', (delayMs) =>
    withPair({}, async (pair) => {
      const outgoing = await pair.client.openStream();
      outgoing.cork();
      outgoing.write(pattern(5000));
      outgoing.reset(7, { reliableSize: 3000 });
      expect(await readUntilReset(pair, delayMs)).toEqual({ data: pattern(3000), finalSize: 3000 });
      expect(await outgoing.sendOutcome()).toEqual({ finalSize: 3000, errorCode: 7 });
    }),
  );

  test.each([1, 2, 3, 4])('repeats what is lost of it (seed %d)', (seed) =>
    withPair({ seed, links: [A] }, async (pair) => {
      let count = 0;
      pair.sim.tap = () => ++count % (2 + seed) !== 0;
      const outgoing = await pair.client.openStream({ unidirectional: true });
      const reading = readUntilReset(pair);
      outgoing.write(pattern(200_000));
      await pair.sim.sleep(20 * seed);
      outgoing.reset(7, { reliableSize: 20_000 });
      const { data, finalSize } = await reading;
      expect(data.length).toBeGreaterThanOrEqual(20_000);
      expect(data.equals(pattern(data.length))).toBe(true);
      expect(await outgoing.sendOutcome()).toEqual({ finalSize, errorCode: 7 });
      await pair.client.close();
    }),
  );

  test('waits for flow control, and takes writes that Node still holds', () =>
    withPair({ server: { maxReceiveWindowBytes: 60_000 } }, async (pair) => {
      const outgoing = await pair.client.openStream({ unidirectional: true });
      const data = pattern(700_000);
      outgoing.write(data.subarray(0, 600_000));
      outgoing.write(data.subarray(600_000));
      outgoing.reset(7, { reliableSize: 650_000 });
      expect((await readUntilReset(pair, 300)).data.equals(pattern(650_000))).toBe(true);
    }));

  test('is over at once if the peer has those bytes already', () =>
    withPair({ server: { maxReceiveWindowBytes: 3000 } }, async ({ sim, client }) => {
      const outgoing = await client.openStream({ unidirectional: true });
      outgoing.write(pattern(5000));
      await sim.sleep(200);
      outgoing.reset(7, { reliableSize: 2000 });
      expect(await outgoing.sendOutcome()).toEqual({ finalSize: 2000, errorCode: 7 });
    }));

  test('gives way to STOP_SENDING, and keeps its code', () =>
    withPair({ server: { maxReceiveWindowBytes: 3000 } }, async ({ client, server }) => {
      const outgoing = await client.openStream({ unidirectional: true });
      outgoing.write(pattern(5000));
      outgoing.reset(7, { reliableSize: 5000 });
      const [incoming] = (await once(server, 'stream')) as [Stream];
      incoming.stopSending(9);
      expect(await outgoing.sendOutcome()).toEqual({ finalSize: await incoming.peerFinalSize(), errorCode: 7 });
    }));

  test('reaches a reader that asks for more bytes than come', () =>
    withPair({}, async ({ client, server }) => {
      const outgoing = await client.openStream();
      outgoing.write('abc');
      outgoing.reset(7, { reliableSize: 3 });
      const [incoming] = (await once(server, 'stream')) as [Stream];
      incoming.on('readable', () => void incoming.read(10));
      expect(await once(incoming, 'reset')).toEqual([7]);
    }));

  test('is a plain reset for a peer without the extension', () =>
    withPair({}, async (pair) => {
      pair.client.driver.core.context.peerParameters.resetStreamAt = false;
      const outgoing = await pair.client.openStream();
      outgoing.write('abc');
      expect(() => outgoing.reset(7, { reliableSize: -1 })).toThrow('reliableSize');
      outgoing.reset(7, { reliableSize: 3 });
      expect(await readUntilReset(pair)).toEqual({ data: Buffer.alloc(0), finalSize: 0 });
    }));
});
