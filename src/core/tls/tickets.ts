import { createCipheriv, createDecipheriv } from 'node:crypto';
import { decode, readVector, uint, vector } from './codec.js';
import { hkdfExpandLabel, hkdfExtract } from './hkdf.js';
import { encodeResumptionState, readResumptionState, type ResumptionState } from './session.js';

export interface Ticket extends ResumptionState {
  /** Empty where the client named no server. */
  readonly servername: string;
  /** A digest of all that must be unchanged for 0-RTT to be accepted; empty where the ticket allows none. */
  readonly earlyDataScope: Buffer;
}

const TICKET_FORMAT_VERSION = 1;
export const TICKET_SALT_BYTES = 16;
const TAG_BYTES = 16;
const HEADER_BYTES = 1 + TICKET_SALT_BYTES;

/** Each ticket has a key of its own, so that a shared secret may seal any number of them with this one nonce. */
const NONCE = Buffer.alloc(12);

/** Seals a server's resumption state for the client to keep: a version, a salt, and the state under AES-256-GCM. */
export class TicketSealer {
  private readonly secret: Buffer;

  /** A ticket opens only under the `settings` that it was sealed with. */
  constructor(ticketKeys: Buffer, settings: Buffer) {
    this.secret = hkdfExtract('sha256', settings, ticketKeys);
  }

  seal(ticket: Ticket, salt: Buffer): Buffer {
    const header = Buffer.concat([uint(1, TICKET_FORMAT_VERSION), salt]);
    const plaintext = Buffer.concat([
      encodeResumptionState(ticket),
      vector(1, Buffer.from(ticket.servername)),
      vector(1, ticket.earlyDataScope),
    ]);
    const cipher = createCipheriv('aes-256-gcm', this.keyFor(header), NONCE);
    return Buffer.concat([header, cipher.update(plaintext), cipher.final(), cipher.getAuthTag()]);
  }

  /** Returns undefined for anything that is not a ticket of ours. */
  open(sealed: Buffer): Ticket | undefined {
    if (sealed.length < HEADER_BYTES + TAG_BYTES || sealed[0] !== TICKET_FORMAT_VERSION) return undefined;
    const decipher = createDecipheriv('aes-256-gcm', this.keyFor(sealed.subarray(0, HEADER_BYTES)), NONCE);
    decipher.setAuthTag(sealed.subarray(-TAG_BYTES));
    const plaintext = decipher.update(sealed.subarray(HEADER_BYTES, -TAG_BYTES));
    try {
      decipher.final();
    } catch {
      return undefined;
    }
    return decode(plaintext, (reader) => ({
      ...readResumptionState(reader),
      servername: readVector(reader, 1).toString(),
      earlyDataScope: readVector(reader, 1),
    }));
  }

  private keyFor(header: Buffer): Buffer {
    return hkdfExpandLabel('sha256', this.secret, 'mpquic ticket', header, 32);
  }
}
