import { randomBytes } from 'node:crypto';
import { expect } from 'vitest';
import { CRYPTO_ERROR_BASE, TransportError } from '../../src/core/errors.js';
import { Alert, type AlertName } from '../../src/core/tls/alerts.js';
import type { CipherSuite } from '../../src/core/tls/cipher-suites.js';
import { ClientContext, type ClientTlsOptions } from '../../src/core/tls/client-context.js';
import type { CryptoLevel, KeyLevel, TlsHandshake, TlsTransport } from '../../src/core/tls/handshake.js';
import { type MessageName, MessageType } from '../../src/core/tls/messages.js';
import { ServerContext, type ServerTlsOptions } from '../../src/core/tls/server-context.js';
import { createCertificate } from '../../src/runtime/self-signed.js';

export const identity = await createCertificate({ keyType: 'ed25519' });
export const noRoots = (): string[] => [];

export interface Sent {
  level: CryptoLevel;
  bytes: Buffer;
}

/** One end of a handshake, with a transport that records what TLS tells it. */
export class End implements TlsTransport {
  readonly tls: TlsHandshake;
  readonly outbox: Sent[] = [];
  readonly sent: Sent[] = [];
  readonly events: string[] = [];
  readonly secrets = new Map<string, string>();
  readonly sessions: Buffer[] = [];
  readonly keyLog: string[] = [];
  peerParameters: string | undefined;
  rememberedContext: string | undefined;
  context = 'limits';
  originalVersion = { id: 1 };
  negotiatedVersion = { id: 1 };
  nowMs = Date.now();
  randomBytes = randomBytes;

  constructor(
    readonly name: string,
    factory: ClientContext | ServerContext,
  ) {
    this.tls = factory.createHandshake(this);
  }

  get complete(): boolean {
    return this.events.includes('complete');
  }

  wallClockMs = (): number => this.nowMs;
  localTransportParameters = (): Buffer => Buffer.from(`${this.name} parameters`);
  resumptionContext = (): Buffer => Buffer.from(this.context);
  onEarlyDataRejected = (): void => void this.events.push('early rejected');
  onHandshakeComplete = (): void => void this.events.push('complete');
  onSession = (session: Buffer): void => void this.sessions.push(session);
  onKeyLog = (line: string): void => void this.keyLog.push(line);

  sendCrypto(level: CryptoLevel, bytes: Buffer): void {
    this.events.push(`send ${nameOf(bytes)}`);
    this.outbox.push({ level, bytes });
    this.sent.push({ level, bytes });
  }

  installSecret(level: KeyLevel, direction: string, suite: CipherSuite, secret: Buffer): void {
    this.events.push(`${level} ${direction}`);
    this.secrets.set(`${level} ${direction}`, `${suite.name} ${secret.toString('hex')}`);
  }

  onPeerTransportParameters(encoded: Buffer): void {
    this.events.push('parameters');
    this.peerParameters = encoded.toString();
  }

  onEarlyDataOffered(context: Buffer): void {
    this.events.push('early offered');
    this.rememberedContext = context.toString();
  }
}

export function nameOf(message: Buffer): string | undefined {
  return Object.entries(MessageType).find(([, type]) => type === message[0])?.[0];
}

export function serverContext(options: Partial<ServerTlsOptions> = {}): ServerContext {
  return new ServerContext({ alpn: 'test', cert: identity.cert, key: identity.key, ...options }, noRoots);
}

export function clientContext(options: Partial<ClientTlsOptions> = {}, host = 'localhost'): ClientContext {
  return new ClientContext({ alpn: 'test', ca: identity.cert, ...options }, host, noRoots);
}

/** Replaces a message on its way with any number of others. */
export type Tamper = (message: Sent, sender: End) => Sent[];

export class Pair {
  readonly client: End;
  readonly server: End;

  constructor(
    client: Partial<ClientTlsOptions> | ClientContext = {},
    server: Partial<ServerTlsOptions> | ServerContext = {},
  ) {
    this.client = new End('client', client instanceof ClientContext ? client : clientContext(client));
    this.server = new End('server', server instanceof ServerContext ? server : serverContext(server));
  }

  after(elapsedMs: number): this {
    this.client.nowMs += elapsedMs;
    this.server.nowMs += elapsedMs;
    return this;
  }

  run(tamper: Tamper = (message) => [message]): this {
    const { client, server } = this;
    const deliver = (from: End, to: End): void => {
      for (const sent of from.outbox.splice(0)) {
        for (const { level, bytes } of tamper(sent, from)) to.tls.receive(level, Buffer.from(bytes));
      }
    };
    client.tls.start();
    server.tls.start();
    while (client.outbox.length > 0) {
      deliver(client, server);
      deliver(server, client);
    }
    return this;
  }
}

/** Changes each message called `name` that `sender` sends. */
export function change(
  sender: 'client' | 'server',
  name: MessageName,
  edit: (bytes: Buffer) => Buffer | Buffer[],
): Tamper {
  return (message, from) => {
    if (from.name !== sender || nameOf(message.bytes) !== name) return [message];
    return [edit(Buffer.from(message.bytes))].flat().map((bytes) => ({ level: message.level, bytes }));
  };
}

export function flipLastBit(bytes: Buffer): Buffer {
  bytes[bytes.length - 1] ^= 1;
  return bytes;
}

export function expectAgreement({ client, server }: Pair): void {
  expect([client.complete, server.complete]).toEqual([true, true]);
  for (const level of ['handshake', 'application']) {
    expect(client.secrets.get(`${level} write`)).toBe(server.secrets.get(`${level} read`));
    expect(client.secrets.get(`${level} read`)).toBe(server.secrets.get(`${level} write`));
    expect(client.secrets.get(`${level} read`)).not.toBe(client.secrets.get(`${level} write`));
  }
}

export function failureOf(action: () => unknown): TransportError {
  try {
    action();
  } catch (error) {
    if (error instanceof TransportError) return error;
    throw error;
  }
  throw new Error('nothing was thrown');
}

export const alertCode = (name: AlertName): number => CRYPTO_ERROR_BASE + Alert[name];
