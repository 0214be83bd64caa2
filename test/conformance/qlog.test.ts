/** The fields are those of the CDDL in draft-ietf-quic-qlog-main-schema and draft-ietf-quic-qlog-quic-events. */
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { Qlog } from '../../src/core/qlog.js';
import { SentPacket, type Flight } from '../../src/core/recovery/sent-packet.js';
import { A, B, download, withPair } from '../support/pair.js';
import { MULTIPATH_FRAMES, STANDARD_FRAMES } from '../wire/samples.js';

interface Event {
  time: number;
  name: string;
  path_id?: number;
  data: { header?: { packet_type: string }; frames?: { frame_type: string }[] };
}

function parse(text: string): [header: unknown, ...Event[]] {
  const [before, ...records] = text.split('\u001e');
  expect([before, records.every((record) => record.endsWith('\n'))]).toEqual(['', true]);
  return records.map((record) => JSON.parse(record) as unknown) as [unknown, ...Event[]];
}

function record(action: (qlog: Qlog) => void): Event[] {
  let text = '';
  action(new Qlog({ write: (each) => (text += each), end: () => undefined }, 'client', Buffer.of(1), 0, 0));
  return parse(text).slice(1) as Event[];
}

/** A `?` marks what may be left out. `path_id` is our extension. */
const FRAME_FIELDS: Record<string, string> = {
  padding: 'raw?',
  ping: '',
  ack: 'acked_ranges? ect0? ect1? ce? path_id?',
  reset_stream: 'stream_id error error_code? final_size',
  reset_stream_at: 'stream_id error error_code? final_size reliable_size',
  stop_sending: 'stream_id error error_code?',
  crypto: 'offset raw',
  new_token: 'token',
  stream: 'stream_id offset? fin? raw?',
  max_data: 'maximum',
  max_stream_data: 'stream_id maximum',
  max_streams: 'stream_type maximum',
  data_blocked: 'limit',
  stream_data_blocked: 'stream_id limit',
  streams_blocked: 'stream_type limit',
  new_connection_id: 'sequence_number retire_prior_to connection_id path_id?',
  retire_connection_id: 'sequence_number path_id?',
  path_challenge: 'data?',
  path_response: 'data?',
  connection_close: 'error_space? error? error_code? reason?',
  handshake_done: '',
  datagram: 'raw?',
};

describe('qlog', () => {
  it.each([...STANDARD_FRAMES, ...MULTIPATH_FRAMES].filter(([, { type }]) => type in FRAME_FIELDS))(
    'has the fields of the draft for %s',
    (_, frame) => {
      const [{ frame_type: type, ...fields }] = record((qlog) => qlog.packetReceived(0, '1rtt', 1, 50, [frame], 0))[0]
        .data.frames!;
      const schema = FRAME_FIELDS[type].split(' ').filter(Boolean);
      expect(schema.map((name) => name.replace('?', ''))).toEqual(expect.arrayContaining(Object.keys(fields)));
      expect(Object.keys(fields)).toEqual(expect.arrayContaining(schema.filter((name) => !name.endsWith('?'))));
    },
  );

  it('names the type of a lost packet', () => {
    const packet = new SentPacket(3, 50, {} as Flight, []);
    const events = record((qlog) => {
      qlog.packetSent(0, 'handshake', packet, [], 0);
      qlog.packetLost(0, packet, 1);
    });
    expect(events[1]).toMatchObject({
      name: 'quic:packet_lost',
      data: { header: { packet_type: 'handshake', packet_number: 3 } },
    });
  });

  describe('in QLOGDIR', () => {
    const folder = mkdtempSync(join(tmpdir(), 'mpquic-qlog-'));
    const secrets: string[] = [];
    // The server also has a short trace of the handshake that lost the race.
    const read = (side: string) =>
      readdirSync(folder)
        .filter((name) => name.endsWith(`_${side}.sqlog`))
        .map((name) => readFileSync(join(folder, name), 'utf8'))
        .sort((a, b) => b.length - a.length)[0];
    afterAll(() => rmSync(folder, { recursive: true }));
    beforeAll(async () => {
      vi.stubEnv('QLOGDIR', folder);
      await withPair({ links: [{ ...A, rateMbps: 5, loss: 0.02 }, B] }, async (pair) => {
        await download(pair, 300_000);
        secrets.push(pair.server.driver.core.handshake['resetToken'].toString('hex'));
        pair.client.destroy({ errorCode: 7, reason: 'a\u001eb\n' });
        await pair.sim.sleep(1000);
      }).finally(() => vi.unstubAllEnvs());
    });

    it.each(['client', 'server'])('has a file for the %s, with both paths and no reset token', (side) => {
      const [header, ...events] = parse(read(side));
      expect(header).toMatchObject({
        file_schema: 'urn:ietf:params:qlog:file:sequential',
        serialization_format: 'application/qlog+json-seq',
        trace: {
          vantage_point: { type: side },
          event_schemas: ['urn:ietf:params:qlog:events:quic-13', expect.any(String)],
        },
      });
      const pathsOf = (name: string) =>
        [...new Set(events.filter((event) => event.name === name).map((event) => event.path_id))].sort();
      for (const name of ['quic:packet_sent', 'quic:packet_received', 'quic:recovery_metrics_updated'])
        expect(pathsOf(name)).toEqual([0, 1]);
      expect(events.map(({ time }) => time)).toEqual(events.map(({ time }) => time).sort((a, b) => a - b));
      expect(events.find(({ name }) => name === 'quic:connection_closed')?.data).toMatchObject({
        application_error: 'unknown',
        error_code: 7,
      });
      expect(events.flatMap(({ data }) => data.frames ?? [])).toContainEqual(
        expect.objectContaining({ reason: 'a\u001eb\n' }),
      );
      expect(read(side)).not.toContain(secrets[0]);
    });
  });
});
