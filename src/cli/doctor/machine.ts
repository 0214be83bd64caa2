/** The addon, the offloads and the socket buffers, as a socket of ours would get them. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { KERNEL_BUFFER_BYTES } from '../../runtime/datagram-socket.js';
import { nativeFailure, nativeUdp } from '../../runtime/fast-path.js';
import { CAN_GRO, CAN_GSO, INSTALL_SCRIPT, type UdpAddon } from '../../runtime/native/addon.js';
import { growBuffers } from '../../runtime/portable-socket.js';
import { quote } from '../serve/announcement.js';
import type { Finding } from './finding.js';

/** Some 15 ms of a gigabit flow, with the kernel's overhead. */
const ENOUGH_BUFFER_BYTES = 4 << 20;

export async function examineMachine(): Promise<Finding[]> {
  return [examineAddon(), ...examineOffloads(nativeUdp), ...(await examineBuffers())];
}

function examineAddon(): Finding {
  const subject = 'addon';
  if (process.platform === 'win32') return { verdict: '-', subject, text: 'there is none for Windows' };
  if (nativeFailure === undefined)
    return { verdict: 'ok', subject, text: nativeUdp ? 'loaded' : 'loaded for ciphers; its sockets are for Linux' };
  const build = ["# With a C compiler and Node's headers installed:", `node ${quote(INSTALL_SCRIPT)}`];
  const remedy = process.env.MPQUIC_NATIVE === '0' ? ['unset MPQUIC_NATIVE'] : build;
  return { verdict: 'fix', subject, text: `not in use, so packets cost more CPU: ${nativeFailure}`, remedy };
}

function examineOffloads(udp: UdpAddon | undefined): Finding[] {
  const socket = udp?.open('0.0.0.0', 0, '', () => undefined);
  if (!udp || typeof socket !== 'object')
    return [{ verdict: '-', subject: 'GSO, GRO', text: "not in use without the addon's sockets" }];
  const abilities = udp.abilities(socket);
  udp.close(socket);
  const examine = (subject: string, flag: number, release: string): Finding =>
    abilities & flag
      ? { verdict: 'ok', subject, text: 'available' }
      : { verdict: 'fix', subject, text: 'the kernel lacks it', remedy: [`# Run Linux ${release} or later.`] };
  return [examine('GSO', CAN_GSO, '4.18'), examine('GRO', CAN_GRO, '5.0')];
}

async function examineBuffers(): Promise<Finding[]> {
  const socket = createSocket('udp4');
  try {
    // On macOS and Windows, a wildcard would bring up the firewall's question.
    await once(socket.bind(0, process.platform === 'linux' ? '0.0.0.0' : '127.0.0.1'), 'listening');
    growBuffers(socket);
    return [
      examineBuffer('receive buffer', socket.getRecvBufferSize(), 'net.core.rmem_max'),
      examineBuffer('send buffer', socket.getSendBufferSize(), 'net.core.wmem_max'),
    ];
  } finally {
    socket.close();
  }
}

function examineBuffer(subject: string, bytes: number, linuxSetting: string): Finding {
  const size = `${Math.round(bytes / 1024)} KiB`;
  if (bytes >= ENOUGH_BUFFER_BYTES) return { verdict: 'ok', subject, text: size };
  const isLinux = process.platform === 'linux';
  const setting = isLinux ? linuxSetting : 'kern.ipc.maxsockbuf';
  // The BSDs count their own overhead against the limit, where Linux adds it.
  const assignment = `${setting}=${isLinux ? KERNEL_BUFFER_BYTES : 2 * KERNEL_BUFFER_BYTES}`;
  const lasting = [`echo ${assignment} | sudo tee -a /etc/sysctl.d/60-mpquic.conf`, '# For a container, on its host.'];
  return {
    verdict: 'fix',
    subject,
    text: `capped at ${size} by ${setting}, so fast flows lose packets`,
    remedy: [`sudo sysctl -w ${assignment}`, ...(isLinux ? lasting : [])],
  };
}
