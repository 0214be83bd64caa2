import { createHash, type Hash } from 'node:crypto';
import type { CipherSuite } from './cipher-suites.js';
import { EMPTY } from './codec.js';
import { hkdfExpandLabel, hkdfExtract } from './hkdf.js';
import { hmac, type HashName } from './hmac.js';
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

/** Steps of the schedule that are the same in every handshake without a PSK. */
interface FixedSteps {
  readonly emptyHash: Buffer;
  readonly earlySecret: Buffer;
  readonly handshakeSalt: Buffer;
}

const fixedStepsByHash: Partial<Record<HashName, FixedSteps>> = {};

function fixedSteps({ hash, hashBytes }: CipherSuite): FixedSteps {
  const emptyHash = createHash(hash).digest();
  const earlySecret = hkdfExtract(hash, EMPTY, Buffer.alloc(hashBytes));
  return { emptyHash, earlySecret, handshakeSalt: hkdfExpandLabel(hash, earlySecret, 'derived', emptyHash, hashBytes) };
}

/** The transcript hash and the secrets drawn from it (RFC 8446, section 7.1). Methods stand in their order of use. */
export class KeySchedule {
  private readonly transcript: Hash;
  private readonly fixed: FixedSteps;
  private latestHash: Buffer | undefined;
  /** The Early Secret, then the Handshake Secret, then the Master Secret. */
  private secret: Buffer;
  private handshakeSecrets: TrafficSecrets = { client: EMPTY, server: EMPTY };

  constructor(
    readonly suite: CipherSuite,
    psk?: Buffer,
  ) {
    this.transcript = createHash(suite.hash);
    this.fixed = fixedStepsByHash[suite.hash] ??= fixedSteps(suite);
    this.secret = psk ? hkdfExtract(suite.hash, EMPTY, psk) : this.fixed.earlySecret;
  }

  record(message: Buffer): this {
    this.transcript.update(message);
    this.latestHash = undefined;
    return this;
  }

  transcriptHash(): Buffer {
    return (this.latestHash ??= this.transcript.copy().digest());
  }

  /** For a ClientHello that is not yet recorded, cut before its binders (section 4.2.11.2). */
  binder(truncatedHello: Buffer): Buffer {
    const binderKey = this.expand(this.secret, 'res binder', this.fixed.emptyHash);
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
    const { emptyHash, earlySecret, handshakeSalt } = this.fixed;
    const salt = this.secret === earlySecret ? handshakeSalt : this.expand(this.secret, 'derived', emptyHash);
    this.secret = hkdfExtract(this.suite.hash, salt, keyMaterial);
    const hash = this.transcriptHash();
    return {
      client: this.expand(this.secret, `c ${stage} traffic`, hash),
      server: this.expand(this.secret, `s ${stage} traffic`, hash),
    };
  }

  private authenticate(baseKey: Buffer, transcriptHash: Buffer): Buffer {
    return hmac(this.suite.hash, this.expand(baseKey, 'finished', EMPTY), transcriptHash);
  }

  private expand(secret: Buffer, label: string, context: Buffer): Buffer {
    return hkdfExpandLabel(this.suite.hash, secret, label, context, this.suite.hashBytes);
  }
}
