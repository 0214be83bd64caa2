/** The fields of the address and QoE frames, which our extension of draft 21 takes over from the older drafts. */
import { canonicalAddress } from '../address-scope.js';
import type { FrameOf } from '../wire/frames.js';
import { decodeIpAddress, encodeIpAddress } from '../wire/ip-address.js';
import { DecodeError, type Reader } from '../wire/reader.js';
import type { Writer } from '../wire/writer.js';

const PORT_BIT = 0x10;
const IP_VERSION_BITS = 0x0f;

/** deconinck-07, section 6.4. */
export function decodeAddAddress(reader: Reader): FrameOf<'add_address'> {
  const flags = reader.uint8();
  const version = flags & IP_VERSION_BITS;
  if (version !== 4 && version !== 6) throw new DecodeError(`there is no IP version ${version}`);
  return {
    type: 'add_address',
    addressId: reader.uint8(),
    sequence: reader.varint(),
    interfaceType: reader.uint8(),
    address: canonicalAddress(decodeIpAddress(reader.view(version === 4 ? 4 : 16))),
    port: flags & PORT_BIT ? reader.uint16() : undefined,
  };
}

export function encodeAddAddress(writer: Writer, frame: FrameOf<'add_address'>): void {
  const address = encodeIpAddress(frame.address);
  writer.uint8((frame.port === undefined ? 0 : PORT_BIT) | (address.length === 4 ? 4 : 6));
  writer.uint8(frame.addressId).varint(frame.sequence).uint8(frame.interfaceType).bytes(address);
  if (frame.port !== undefined) writer.uint(frame.port, 2);
}

/** deconinck-07, section 6.5. */
export function decodeRemoveAddress(reader: Reader): FrameOf<'remove_address'> {
  return { type: 'remove_address', addressId: reader.uint8(), sequence: reader.varint() };
}

export function encodeRemoveAddress(writer: Writer, frame: FrameOf<'remove_address'>): void {
  writer.uint8(frame.addressId).varint(frame.sequence);
}

/** liu-03, section 9.3. */
export function decodeQoeSignals(reader: Reader): FrameOf<'qoe_control_signals'> {
  return { type: 'qoe_control_signals', pathId: reader.varint(), data: reader.copy(reader.uint8()) };
}

export function encodeQoeSignals(writer: Writer, { pathId, data }: FrameOf<'qoe_control_signals'>): void {
  writer.varint(pathId).uint8(data.length).bytes(data);
}
