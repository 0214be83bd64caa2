import { closeSync } from 'node:fs';
import { endianness } from 'node:os';
import type { SocketAddress } from '../../core/address.js';
import { FREE_BITS } from '../../core/protection/quic-lb.js';
import { TAIL_OFFSET } from '../../core/protection/worker-steering.js';
import { LONG_HEADER_BIT } from '../../core/wire/header.js';
import type { UdpAddon } from './addon.js';
import { bindError } from './native-socket.js';

/** Classic BPF, as in linux/filter.h: A is the accumulator, X the index, M the scratch memory, P the UDP payload. */
const OPCODES = {
  'A = P[k]': 0x30,
  'A = P[X + k]': 0x50,
  'A = P[X + k : 2]': 0x48,
  'A &= k': 0x54,
  'A += X': 0x0c,
  'A %= k': 0x94,
  'X = k': 0x01,
  'X = M[k]': 0x61,
  'M[k] = A': 0x02,
  'skip one unless A & k': 0x45,
  'return A': 0x16,
} as const;

const INSTRUCTION_BYTES = 8;
/** Where the destination ID starts, in every version (RFC 8999, section 5). */
const SHORT_HEADER_ID_OFFSET = 1;
const LONG_HEADER_ID_OFFSET = 6;

/** `workerOf`, for the kernel. A datagram that is too short for it goes to the first worker. */
function steeringProgram(workerCount: number): Uint8Array {
  const instructions: [keyof typeof OPCODES, number?][] = [
    ['X = k', SHORT_HEADER_ID_OFFSET],
    ['A = P[k]', 0],
    ['skip one unless A & k', LONG_HEADER_BIT],
    ['X = k', LONG_HEADER_ID_OFFSET],
    ['A = P[X + k : 2]', TAIL_OFFSET],
    ['M[k] = A', 0],
    ['A = P[X + k]', 0],
    ['A &= k', FREE_BITS],
    ['X = M[k]', 0],
    ['A += X'],
    ['A %= k', workerCount],
    ['return A'],
  ];
  const littleEndian = endianness() === 'LE';
  const program = new DataView(new ArrayBuffer(instructions.length * INSTRUCTION_BYTES));
  instructions.forEach(([name, k = 0], index) => {
    const at = index * INSTRUCTION_BYTES;
    program.setUint16(at, OPCODES[name], littleEndian);
    program.setUint8(at + 3, name === 'skip one unless A & k' ? 1 : 0);
    program.setUint32(at + 4, k, littleEndian);
  });
  return new Uint8Array(program.buffer);
}

/**
 * Binds a socket for each worker, and returns their descriptors in the workers' order. The kernel renumbers the sockets
 * when one closes, so the caller keeps them all open while workers come and go.
 */
export function bindSharedPort(udp: UdpAddon, where: SocketAddress, workerCount: number): number[] {
  const program = steeringProgram(workerCount);
  const fds: number[] = [];
  while (fds.length < workerCount) {
    const result = udp.bindShared(where.address, where.port, program);
    if (result < 0) {
      for (const fd of fds) closeSync(fd);
      throw bindError(result, where);
    }
    fds.push(result);
  }
  return fds;
}
