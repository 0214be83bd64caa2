import { connect, listen } from '../../index.js';
import type { Simulation } from '../simulation.js';
import type { CompetingFlow } from './network.js';
import { writeZeros } from './workloads/http.js';

const PLAIN_QUIC = { alpn: 'competitor', dialect: null, qlogDir: '' };

/** Runs the flow against a server of its own on this port, and reports the bytes that it receives. */
export async function compete(
  sim: Simulation,
  { link, congestionControl, fromMs, untilMs }: CompetingFlow,
  port: number,
  onBytes: (count: number) => void,
): Promise<void> {
  const server = await listen({ ...sim.serverOptions, ...PLAIN_QUIC, port, congestionControl });
  const ignore = (): void => undefined;
  server.on('connection', (connection) =>
    connection.on('stream', (stream) => writeZeros(stream.on('error', ignore), Infinity)),
  );
  await sim.sleep(fromMs - sim.nowMs);
  if (untilMs < Infinity) sim.at(untilMs, () => void server.destroy());
  // A flow whose link is dead gives up, as a real one would.
  const paths = [{ interface: sim.links[link].name }];
  const stream = await connect({ ...sim.clientOptions, ...PLAIN_QUIC, port, paths })
    .then((client) => client.openStream())
    .catch(ignore);
  stream
    ?.on('data', (chunk: Buffer) => onBytes(chunk.length))
    .on('error', ignore)
    .end('go');
}
