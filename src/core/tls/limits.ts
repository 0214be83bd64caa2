/** Everything that a peer can make TLS hold or do. */

/** A ClientHello with two post-quantum shares and a ticket is under 4 kB. */
export const MAX_MESSAGE_BYTES = 16 * 1024;

/** For Certificate and CertificateRequest, which list chains and authorities. Public chains are under 10 kB. */
export const MAX_CERTIFICATE_MESSAGE_BYTES = 64 * 1024;

/** Each one is parsed, and may cost a signature check. Public servers send two to four. */
export const MAX_PEER_CERTIFICATES = 16;

/** From leaf to root, both counted. */
export const MAX_PATH_CERTIFICATES = 10;

/** Names times subtrees for one certificate under one authority, since the work is their product. */
export const MAX_NAME_CONSTRAINT_CHECKS = 250_000;

/** Shorter moduli are too weak; longer ones make a signature check slow. */
export const MIN_RSA_BITS = 2048;
export const MAX_RSA_BITS = 8192;

/** Tickets that a server tries to open for one ClientHello. Clients offer one. */
export const MAX_PSK_IDENTITIES = 4;

/** Tickets that a client hands to the application for one connection; later ones are dropped. Servers send one or two. */
export const MAX_SESSIONS_PER_CONNECTION = 16;

/** A larger ticket is neither issued nor kept, so that the next ClientHello stays within MAX_MESSAGE_BYTES. */
export const MAX_TICKET_BYTES = 8 * 1024;

/** RFC 8446, section 4.6.1. It also bounds how long resumptions may follow one another on one certificate check. */
export const MAX_SESSION_SECONDS = 7 * 24 * 3600;

/** How far a 0-RTT ClientHello may arrive from the time that its ticket age claims (RFC 8446, section 8.3). */
export const EARLY_DATA_TOLERANCE_MS = 10_000;

/** 0-RTT ClientHellos remembered in each of two generations, about 6 MB. Beyond it, clients fall back to 1-RTT. */
export const MAX_REMEMBERED_HELLOS = 100_000;
