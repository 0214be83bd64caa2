import { createCipheriv, createDecipheriv, hash } from 'node:crypto';
import type { SocketAddress } from '../address.js';
import type { Environment } from '../environment.js';
import { Reader } from '../wire/reader.js';
import type { Version } from '../wire/versions.js';
import { Writer } from '../wire/writer.js';
import { AEAD_TAG_BYTES } from './cipher.js';

/**
 * The first byte tells the two kinds apart (RFC 9000, section 8.1.1) and is their format version. A 12-byte nonce
 * follows, then under AES-256-GCM: the time of issue in seconds, a digest of what the token is bound to, and for a
 * Retry the original destination ID.
 */
const RETRY_TOKEN_V1 = 0xa1;
const NEW_TOKEN_V1 = 0xb1;
const NONCE_BYTES = 12;
const BINDING_BYTES = 16;
const MIN_TOKEN_BYTES = 1 + NONCE_BYTES + 4 + BINDING_BYTES + AEAD_TAG_BYTES;

const RETRY_LIFETIME_SECONDS = 15;
const NEW_TOKEN_LIFETIME_SECONDS = 24 * 3600;

export type TokenVerdict =
  | { readonly kind: 'retry'; readonly originalDestinationId: Buffer }
  | { readonly kind: 'new-token' }
  /** Our own Retry token, expired or from another address: the client will not take a second Retry. */
  | { readonly kind: 'invalid' }
  | { readonly kind: 'none' };

/** Tokens that prove a client can receive at its address (RFC 9000, section 8.1). */
export class AddressTokens {
  constructor(
    private readonly key: Buffer,
    private readonly environment: Environment,
  ) {}

  forRetry(version: Version, client: SocketAddress, originalDestinationId: Buffer, retrySourceId: Buffer): Buffer {
    return this.seal(RETRY_TOKEN_V1, retryBinding(version, client, retrySourceId), originalDestinationId);
  }

  forLaterConnection(version: Version, client: SocketAddress): Buffer {
    return this.seal(NEW_TOKEN_V1, newTokenBinding(version, client), Buffer.alloc(0));
  }

  check(token: Buffer, version: Version, client: SocketAddress, destinationId: Buffer): TokenVerdict {
    // A token that does not open may be another server's, which is no fault of the client (RFC 9000, section 8.1.3).
    const plain = this.open(token);
    if (!plain) return { kind: 'none' };
    const isRetry = token[0] === RETRY_TOKEN_V1;
    const ageSeconds = Math.abs(this.nowSeconds - plain.uint32());
    const binding = isRetry ? retryBinding(version, client, destinationId) : newTokenBinding(version, client);
    const valid =
      plain.view(BINDING_BYTES).equals(digest(binding)) &&
      ageSeconds <= (isRetry ? RETRY_LIFETIME_SECONDS : NEW_TOKEN_LIFETIME_SECONDS);
    if (!isRetry) return { kind: valid ? 'new-token' : 'none' };
    return valid ? { kind: 'retry', originalDestinationId: plain.copy(plain.remaining) } : { kind: 'invalid' };
  }

  private get nowSeconds(): number {
    return Math.floor(this.environment.wallClockMs() / 1000);
  }

  private seal(format: number, binding: string, content: Buffer): Buffer {
    const nonce = this.environment.randomBytes(NONCE_BYTES);
    const cipher = createCipheriv('aes-256-gcm', this.key, nonce).setAAD(Buffer.of(format));
    const plain = new Writer(Buffer.allocUnsafe(4 + BINDING_BYTES + content.length));
    plain.uint(this.nowSeconds, 4).bytes(digest(binding)).bytes(content);
    return Buffer.concat([Buffer.of(format), nonce, cipher.update(plain.buffer), cipher.final(), cipher.getAuthTag()]);
  }

  private open(token: Buffer): Reader | undefined {
    if (token.length < MIN_TOKEN_BYTES || (token[0] !== RETRY_TOKEN_V1 && token[0] !== NEW_TOKEN_V1)) return undefined;
    const decipher = createDecipheriv('aes-256-gcm', this.key, token.subarray(1, 1 + NONCE_BYTES));
    decipher.setAAD(token.subarray(0, 1)).setAuthTag(token.subarray(-AEAD_TAG_BYTES));
    const plain = new Reader(decipher.update(token.subarray(1 + NONCE_BYTES, -AEAD_TAG_BYTES)));
    try {
      decipher.final();
    } catch {
      return undefined;
    }
    return plain;
  }
}

function digest(binding: string): Buffer {
  return hash('sha256', binding, 'buffer').subarray(0, BINDING_BYTES);
}

function retryBinding(version: Version, client: SocketAddress, retrySourceId: Buffer): string {
  return `retry ${version.id} ${client.address} ${client.port} ${retrySourceId.toString('hex')}`;
}

/** A later connection comes from another port. */
function newTokenBinding(version: Version, client: SocketAddress): string {
  return `new ${version.id} ${client.address}`;
}
