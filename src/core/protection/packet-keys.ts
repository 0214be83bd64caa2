import { TLS_AES_128_GCM_SHA256, type CipherSuite } from '../tls/cipher-suites.js';
import { hkdfExpandLabel, hkdfExtract } from '../tls/hkdf.js';
import { NO_BYTES } from '../wire/header.js';
import type { Version } from '../wire/versions.js';
import type { CipherProvider, HeaderCipher, PayloadCipher } from './cipher.js';

const IV_BYTES = 12;

/** The keys of one direction at one encryption level (RFC 9001, section 5.1). */
export class PacketKeys {
  readonly header: HeaderCipher;
  readonly payload: PayloadCipher;
  /** The first 32 bits of the IV. */
  readonly ivHead: number;

  constructor(
    private readonly provider: CipherProvider,
    private readonly version: Version,
    readonly suite: CipherSuite,
    private readonly secret: Buffer,
    header?: HeaderCipher,
  ) {
    this.header = header ?? provider.headerCipher(suite.aead, this.expand('hp', suite.keyBytes));
    const iv = this.expand('iv', IV_BYTES);
    this.ivHead = iv.readUInt32BE(0);
    this.payload = provider.payloadCipher(suite.aead, this.expand('key', suite.keyBytes), iv);
  }

  /** The keys of the next key phase. Header protection stays as it is (RFC 9001, section 6.1). */
  next(): PacketKeys {
    return new PacketKeys(
      this.provider,
      this.version,
      this.suite,
      this.expand('ku', this.suite.hashBytes),
      this.header,
    );
  }

  private expand(label: string, length: number): Buffer {
    return hkdfExpandLabel(this.suite.hash, this.secret, `${this.version.labelPrefix} ${label}`, NO_BYTES, length);
  }
}

/** The keys of the Initial packets that `sender` sends (RFC 9001, section 5.2). */
export function initialKeys(
  provider: CipherProvider,
  version: Version,
  clientDestinationId: Buffer,
  sender: 'client' | 'server',
): PacketKeys {
  const suite = TLS_AES_128_GCM_SHA256;
  const initialSecret = hkdfExtract(suite.hash, version.initialSalt, clientDestinationId);
  const secret = hkdfExpandLabel(suite.hash, initialSecret, `${sender} in`, NO_BYTES, suite.hashBytes);
  return new PacketKeys(provider, version, suite, secret);
}
