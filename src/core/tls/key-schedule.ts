import { createHash, createHmac, type Hash } from 'node:crypto';
import type { CipherSuite } from './cipher-suites.js';
import { EMPTY } from './codec.js';
import { hkdfExpandLabel, hkdfExtract } from './hkdf.js';
import { encodeMessage } from './messages.js';

export type Role = 'client' | 'server';
export type TrafficSecrets = Readonly<Record<Role, Buffer>>;

/** What stands in the transcript for a first ClientHello and its HelloRetryRequest (RFC 8446, section 4.4.1). */
export function retryTranscript(suite: CipherSuite, clientHello: Buffer, helloRetryRequest: Buffer): Buffer {
  const messageHash = encodeMessage('MessageHash', createHash(suite.hash).update(clientHello).digest());
  return Buffer.concat([messageHash, helloRetryRequest]);
}

/** The PSK of one ticket (RFC 8446, section 4.6.1). */
export function ticketPsk(suite: CipherSuite, resumptionSecret: Buffer, nonce: Buffer): Buffer {
  return hkdfExpandLabel(suite.hash, resumptionSecret, 'resumption', nonce, suite.hashBytes);
}

/** The transcript hash and the secrets drawn from it (RFC 8446, section 7.1). Methods stand in their order of use. */
export class KeySchedule {
  private readonly transcript: Hash;
  private readonly emptyHash: Buffer;
  /** The Early Secret, then the Handshake Secret, then the Master Secret. */
  private secret: Buffer;
  private handshakeSecrets: TrafficSecrets = { client: EMPTY, server: EMPTY };

  constructor(
    readonly suite: CipherSuite,
    psk: Buffer = Buffer.alloc(suite.hashBytes),
  ) {
    this.transcript = createHash(suite.hash);
    this.emptyHash = this.transcriptHash();
    this.secret = hkdfExtract(suite.hash, EMPTY, psk);
  }

  record(message: Buffer): this {
    this.transcript.update(message);
    return this;
  }

  transcriptHash(): Buffer {
    return this.transcript.copy().digest();
  }

  /** For a ClientHello that is not yet recorded, cut before its binders (section 4.2.11.2). */
  binder(truncatedHello: Buffer): Buffer {
    const binderKey = this.expand(this.secret, 'res binder', this.emptyHash);
    return this.authenticate(binderKey, this.transcript.copy().update(truncatedHello).digest());
  }

  /** After the ClientHello. */
  deriveEarlySecret(): Buffer {
    return this.expand(this.secret, 'c e traffic', this.transcriptHash());
  }

  /** After the ServerHello. */
  deriveHandshakeSecrets(sharedSecret: Buffer): TrafficSecrets {
    this.handshakeSecrets = this.advance(sharedSecret, 'hs');
    return this.handshakeSecrets;
  }

  /** The verify_data of the Finished that `sender` would send now (section 4.4.4). */
  finished(sender: Role): Buffer {
    return this.authenticate(this.handshakeSecrets[sender], this.transcriptHash());
  }

  /** After the server's Finished. */
  deriveApplicationSecrets(): TrafficSecrets {
    return this.advance(Buffer.alloc(this.suite.hashBytes), 'ap');
  }

  /** After the client's Finished. */
  deriveResumptionSecret(): Buffer {
    return this.expand(this.secret, 'res master', this.transcriptHash());
  }

  private advance(keyMaterial: Buffer, stage: 'hs' | 'ap'): TrafficSecrets {
    this.secret = hkdfExtract(this.suite.hash, this.expand(this.secret, 'derived', this.emptyHash), keyMaterial);
    const hash = this.transcriptHash();
    return {
      client: this.expand(this.secret, `c ${stage} traffic`, hash),
      server: this.expand(this.secret, `s ${stage} traffic`, hash),
    };
  }

  private authenticate(baseKey: Buffer, transcriptHash: Buffer): Buffer {
    return createHmac(this.suite.hash, this.expand(baseKey, 'finished', EMPTY))
      .update(transcriptHash)
      .digest();
  }

  private expand(secret: Buffer, label: string, context: Buffer): Buffer {
    return hkdfExpandLabel(this.suite.hash, secret, label, context, this.suite.hashBytes);
  }
}
