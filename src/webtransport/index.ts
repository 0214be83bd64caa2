export { createBrowserCertificate, type BrowserCertificate, type WebTransportHash } from './certificates.js';
export { WebTransport, type WebTransportOptions } from './client.js';
export type { WebTransportDatagramDuplexStream, WebTransportDatagramOptions } from './datagrams.js';
export { WebTransportError, type WebTransportErrorOptions } from './errors.js';
export { createServer, type ServerOptions, type SessionRequest } from './server.js';
export type { WebTransportConnectionStats, WebTransportSession } from './session.js';
export type { WebTransportBidirectionalStream, WebTransportSendStreamOptions } from './stream-set.js';
export type { WebTransportCloseInfo } from './wire.js';
