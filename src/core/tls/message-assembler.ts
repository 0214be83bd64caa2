import { TransportError } from '../errors.js';
import type { Reader } from '../wire/reader.js';
import { MAX_CERTIFICATE_MESSAGE_BYTES, MAX_TLS_MESSAGE_BYTES } from '../limits.js';
import { HEADER_BYTES, MessageType } from './messages.js';

/** Cuts a CRYPTO stream into handshake messages, copying each byte once however finely the stream arrives. */
export class MessageAssembler {
  private readonly header = Buffer.alloc(HEADER_BYTES);
  private target: Buffer = this.header;
  private filledBytes = 0;

  /** `checkType` sees each message's type before any room is made for its body. */
  constructor(private readonly checkType: (type: number) => void) {}

  /** Takes bytes from `input` up to the end of the next message, and returns the message if it is now whole. */
  next(input: Reader): Buffer | undefined {
    if (this.target === this.header) {
      if (!this.fill(input)) return undefined;
      this.target = this.allocateMessage();
    }
    if (!this.fill(input)) return undefined;
    const message = this.target;
    this.target = this.header;
    this.filledBytes = 0;
    return message;
  }

  private fill(input: Reader): boolean {
    const length = Math.min(input.remaining, this.target.length - this.filledBytes);
    this.filledBytes += input.view(length).copy(this.target, this.filledBytes);
    return this.filledBytes === this.target.length;
  }

  private allocateMessage(): Buffer {
    const type = this.header[0];
    this.checkType(type);
    const length = this.header.readUIntBE(1, 3);
    const listsCertificates = type === MessageType.Certificate || type === MessageType.CertificateRequest;
    const limit = listsCertificates ? MAX_CERTIFICATE_MESSAGE_BYTES : MAX_TLS_MESSAGE_BYTES;
    if (length > limit) {
      throw new TransportError('CRYPTO_BUFFER_EXCEEDED', `a TLS message has ${length} bytes; the limit is ${limit}`);
    }
    const message = Buffer.allocUnsafe(HEADER_BYTES + length);
    this.header.copy(message);
    return message;
  }
}
