// Plays a sequence of operations on a pair, and checks what must hold whatever the sequence was.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import type { CipherProvider } from '../../src/core/protection/cipher.js';
import {
  QuicError,
  type CongestionControlName,
  type Connection,
  type DialectName,
  type Path,
  type SchedulerName,
  type Stream,
} from '../../src/index.js';
import type { Simulation } from '../../src/sim/index.js';
import { withPair, type Pair } from '../support/pair.js';

export type Side = 'client' | 'server';

/** `pick` chooses among the streams or paths that exist by then. */
export type Operation =
  | { type: 'wait'; ms: number }
  | { type: 'open'; side: Side; unidirectional: boolean; bytes: number }
  | { type: 'write'; pick: number; bytes: number }
  | { type: 'end' | 'reset' | 'stop' | 'dropPath'; pick: number }
  | { type: 'datagram' | 'updateKeys'; side: Side }
  | { type: 'status'; side: Side; pick: number; backup: boolean }
  | { type: 'addPath' | 'restore' | 'takeDown'; link: number }
  | { type: 'migrate'; pick: number; link: number }
  | { type: 'cut'; link: number; lanes: ('up' | 'down')[] }
  | { type: 'rebind' | 'bringUp'; link: number; newAddress: boolean }
  | { type: 'disturb'; link: number; fault: 'loss' | 'reorder' | 'duplicate'; share: number };

export interface Sequence {
  seed: number;
  dialect: DialectName;
  scheduler: SchedulerName;
  congestionControl: CongestionControlName;
  /** 0 for a server without multipath. */
  maxPaths: number;
  windowBytes: number;
  maxStreams: number;
  rttsMs: number[];
  operations: Operation[];
}

const IDLE_TIMEOUT_MS = 60_000;
const PERIOD = 251;
export const MAX_WRITE_BYTES = 20_000;
const PATTERN = Buffer.from(Array.from({ length: MAX_WRITE_BYTES + 2 * PERIOD }, (_, at) => at % PERIOD));

/** One direction of one stream. */
class Flow {
  writer: Stream | undefined;
  reader: Stream | undefined;
  written = 0;
  read = 0;
  intact = true;
  aborted = false;
  done = false;

  write(bytes: number): void {
    if (!this.writer?.writable) return;
    const start = (this.writer.id + this.written) % PERIOD;
    this.writer.write(PATTERN.subarray(start, start + bytes));
    this.written += bytes;
  }

  readFrom(stream: Stream): void {
    this.reader = stream;
    stream.on('end', () => (this.done = true));
    stream.on('data', (chunk: Buffer) => {
      for (let at = 0; at < chunk.length; at += MAX_WRITE_BYTES) {
        const part = chunk.subarray(at, at + MAX_WRITE_BYTES);
        const start = (stream.id + this.read + at) % PERIOD;
        this.intact &&= part.equals(PATTERN.subarray(start, start + part.length));
      }
      this.read += chunk.length;
    });
  }
}

/** Watches the ciphers for a repeated nonce, and the links for a connection ID that two paths share. */
function watch(sim: Simulation, faults: string[]): void {
  const noncesByKey = new Map<string, Set<number>>();
  for (const { environment } of Object.values(sim.hosts)) {
    const real = environment.ciphers;
    const ciphers: CipherProvider = {
      headerCipher: (aead, key) => real.headerCipher(aead, key),
      payloadCipher(aead, key, iv) {
        const cipher = real.payloadCipher(aead, key, iv);
        const nonces = noncesByKey.get(key.toString('hex')) ?? new Set();
        noncesByKey.set(key.toString('hex'), nonces);
        return {
          open: (batch, from, to, space) => cipher.open(batch, from, to, space),
          seal(batch, space) {
            for (let index = 0; index < batch.count; index++) {
              const nonce = space * 2 ** 20 + batch.packetNumbers[index];
              if (nonces.has(nonce)) faults.push(`nonce ${nonce} is repeated`);
              nonces.add(nonce);
            }
            cipher.seal(batch, space);
          },
        };
      },
    };
    Object.assign(environment, { ciphers });
  }

  // A NAT may change the port that the server sends to, so its paths are told apart by link.
  const places = new Map<string, number | string>();
  sim.tap = ({ data, source }, direction, link) => {
    if (data[0] & 0x80) return true;
    const id = data.toString('latin1', 1, 9);
    const place = direction === 'up' ? source.port : link.name;
    if ((places.get(id) ?? place) !== place) faults.push(`one connection ID is seen at ${places.get(id)} and ${place}`);
    places.set(id, place);
    return true;
  };
}

/** A client may move only after the handshake is confirmed, and with a spare connection ID (RFC 9000, section 9). */
function canMove({ driver: { core } }: Connection): boolean {
  return core.context.handshakeConfirmed && core.paths.open.some(({ routes, opened }) => opened && routes.spareIds > 0);
}

class Player {
  readonly flows: Flow[] = [];
  private readonly flowsByName = new Map<string, Flow>();
  private opening = 0;
  private ending = false;

  constructor(
    private readonly pair: Pair,
    private readonly faults: string[],
  ) {
    for (const side of ['client', 'server'] as const) pair[side].on('stream', (stream) => this.adopt(stream, side));
  }

  get done(): boolean {
    return this.opening === 0 && this.flows.every((flow) => flow.done);
  }

  apply(operation: Operation): void {
    const { pair } = this;
    const { client, sim } = pair;
    const pick = <T>(list: T[]) => ('pick' in operation ? list.at(operation.pick % list.length) : undefined);
    const link = sim.links['link' in operation ? operation.link : 0];
    const connection = pair['side' in operation ? operation.side : 'client'];
    const flow = pick(this.flows);
    switch (operation.type) {
      case 'open':
        return this.open(operation.side, operation.unidirectional, operation.bytes);
      case 'write':
        return flow?.write(operation.bytes);
      case 'end':
        return void flow?.writer?.end();
      case 'reset':
        if (flow?.writer) flow.aborted = true;
        return flow?.writer?.reset(1);
      case 'stop':
        if (flow?.reader) flow.aborted = true;
        return flow?.reader?.stopSending(2);
      case 'datagram':
        return void connection.sendDatagram(PATTERN.subarray(0, 100));
      case 'updateKeys':
        return connection.updateKeys();
      case 'status':
        if (client.dialect && !client.supports('backup')) return;
        return pick(connection.paths)?.configure({ status: operation.backup ? 'backup' : 'available' });
      case 'addPath':
        return this.mayFail(client.addPath({ interface: link.name }));
      case 'migrate':
        return this.mayFail(pick(client.paths)?.migrate({ interface: link.name }));
      case 'dropPath': {
        const path = pick(client.paths);
        // Path IDs are each end's own in the older dialects.
        const isPair = (near: Path, far: Path) =>
          client.dialect === 'ietf' ? near.id === far.id : near.local === far.remote;
        const worksAtServer = (near: Path) =>
          pair.server.paths.some((far) => isPair(near, far) && far.state === 'active');
        if (client.paths.some((other) => other !== path && other.state === 'active' && worksAtServer(other)))
          path?.close();
        return;
      }
      case 'cut':
        return operation.lanes.forEach((lane) => link[lane].set({ loss: 1 }));
      case 'restore':
        return link.set({ loss: 0 });
      case 'takeDown':
        return link.takeDown();
      case 'bringUp':
        return link.bringUp({ newAddress: operation.newAddress && canMove(client) });
      case 'rebind':
        return link.rebind(operation);
      case 'disturb':
        return link.set({ [operation.fault]: operation.share });
      case 'wait':
    }
  }

  /** Mends the links and ends every stream. The client speaks, since the server cannot pass a NAT that has forgotten. */
  finish(): void {
    for (const link of this.pair.sim.links) {
      link.set({ loss: 0 });
      link.bringUp();
    }
    this.ending = true;
    this.pair.client.sendDatagram(PATTERN.subarray(0, 1));
    for (const flow of this.flows) flow.writer?.end();
  }

  private open(side: Side, unidirectional: boolean, bytes: number): void {
    this.opening++;
    const opened = this.pair[side].openStream({ unidirectional }).then((stream) => {
      this.opening--;
      this.adopt(stream, side, bytes);
    });
    opened.catch((error) => this.faults.push(`a stream was never opened: ${error}`));
  }

  private adopt(stream: Stream, side: Side, bytes = 0): void {
    stream.on('reset', () => undefined).on('stopSending', () => undefined);
    if (stream.readable) this.flow(stream.id, side === 'client' ? 'server' : 'client').readFrom(stream);
    if (!stream.writable) return;
    const flow = this.flow(stream.id, side);
    flow.writer = stream;
    flow.write(bytes);
    if (this.ending) stream.end();
  }

  private flow(id: number, writer: Side): Flow {
    const name = `${id} ${writer}`;
    if (!this.flowsByName.has(name)) this.flowsByName.set(name, (this.flows[this.flows.length] = new Flow()));
    return this.flowsByName.get(name)!;
  }

  private mayFail(operation: Promise<unknown> | undefined): void {
    operation?.catch((error) => {
      const expected = error instanceof QuicError && ['ERR_QUIC_PATH', 'ERR_QUIC_INTERFACE'].includes(error.code);
      if (!expected) this.faults.push(`a path operation failed with ${error}`);
    });
  }
}

async function endOf(connection: Connection): Promise<string> {
  const [error] = await new Promise<[QuicError | undefined]>((resolve) => connection.on('close', (e) => resolve([e])));
  return error?.code === 'ERR_QUIC_IDLE_TIMEOUT' ? 'idle' : `${error?.message}`;
}

export async function play(sequence: Sequence): Promise<void> {
  const { seed, dialect, scheduler, congestionControl, maxPaths, windowBytes, maxStreams, rttsMs, operations } =
    sequence;
  const faults: string[] = [];
  const options = {
    seed,
    links: rttsMs.map((rttMs) => ({ rateMbps: 20, rttMs })),
    both: {
      ...{ dialect, scheduler, congestionControl, idleTimeoutMs: IDLE_TIMEOUT_MS, maxReceiveWindowBytes: windowBytes },
      ...{ maxBidirectionalStreams: maxStreams, maxUnidirectionalStreams: maxStreams },
    },
    server: maxPaths === 0 ? { dialect: null } : { maxPaths },
    client: { ca: undefined, rejectUnauthorized: false },
    prepare: (sim: Simulation) => watch(sim, faults),
  };
  await withPair(options, async (pair) => {
    const { sim, client, server, listener } = pair;
    const player = new Player(pair, faults);
    const ends = Promise.all([endOf(client), endOf(server)]);
    for (const operation of operations) {
      player.apply(operation);
      await (operation.type === 'wait' ? sim.sleep(operation.ms) : undefined);
    }
    player.finish();

    const outcome = await Promise.race([ends, sim.sleep(5 * IDLE_TIMEOUT_MS).then(() => 'never idle')]);
    assert.deepEqual(faults, []);
    assert.deepEqual(outcome, ['idle', 'idle']);
    assert.ok(player.done, 'every stream ends');
    for (const { intact, aborted, read, written } of player.flows)
      assert.ok(intact && (aborted ? read <= written : read === written), `${read} of ${written} bytes arrive intact`);
    await Promise.all([once(listener, 'close'), listener.close()]);
    assert.equal(sim.hosts.client.openSockets + sim.hosts.server.openSockets, 0, 'every socket is closed');
  });
}
