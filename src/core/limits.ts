/**
 * Everything a peer can make the transport or TLS hold or do, with the reason for each bound. The limits that users can set
 * (streams, windows, paths, connections) have their defaults here too. docs/security.md lists them all.
 */

const KIB = 1024;
const MIB = 1024 * KIB;

// Endpoint

/** Open connections. Beyond it a client gets CONNECTION_REFUSED. */
export const DEFAULT_MAX_CONNECTIONS = 20_000;
/** Unfinished handshakes. Each costs some 100 kB with its garbage; beyond it a client gets CONNECTION_REFUSED. */
export const MAX_HANDSHAKES = 1024;
/** Of those, from one proven address or IPv6 /64 once half are taken. More are dropped, so that honest ones try again. */
export const MAX_HANDSHAKES_PER_ADDRESS = 32;
/** Handshakes from unproven addresses that may fail or hang before each new one must answer a Retry. */
export const UNVALIDATED_HANDSHAKE_BURST = 128;
/** How fast that allowance returns. A finished handshake gives its share back at once. */
export const UNVALIDATED_HANDSHAKES_PER_SECOND = 32;
/** For each finished handshake, this many that a client calls off give theirs back too: it may have raced its links. */
export const EXCUSED_HANDSHAKES = 3;
/** Version Negotiation packets, stateless resets and refusals: answers to packets that anyone can forge. */
export const STATELESS_REPLIES_PER_SECOND = 1000;
export const DEFAULT_HANDSHAKE_TIMEOUT_MS = 10_000;
export const DEFAULT_IDLE_TIMEOUT_MS = 30_000;

// Handshake

/** CRYPTO data beyond what TLS has read. RFC 9000, section 7.5 asks for 4 kB; long chains arrive out of order. */
export const MAX_CRYPTO_BUFFER_BYTES = 64 * KIB;
/** Gaps in that data. Browsers cut a ClientHello into a dozen shuffled fragments. */
export const MAX_CRYPTO_GAPS = 256;
/** Packets that overtook their keys: a first flight of 0-RTT, or the first probe on each new path. */
export const MAX_UNDECRYPTABLE_BYTES = 48 * KIB;
/** A longer address validation token would leave an Initial packet no room. */
export const MAX_TOKEN_BYTES = 768;

// TLS

/** A ClientHello with two post-quantum shares and a ticket is under 4 kB. */
export const MAX_TLS_MESSAGE_BYTES = 16 * KIB;
/** For Certificate and CertificateRequest, which list chains and authorities. Public chains are under 10 kB. */
export const MAX_CERTIFICATE_MESSAGE_BYTES = 64 * KIB;
/** Certificates from the peer. Each is parsed, and may cost a signature check. Public servers send two to four. */
export const MAX_PEER_CERTIFICATES = 16;
/** Certificates from leaf to root, both counted. */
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
/** A larger ticket is neither issued nor kept, so that the next ClientHello stays within MAX_TLS_MESSAGE_BYTES. */
export const MAX_TICKET_BYTES = 8 * KIB;
/** RFC 8446, section 4.6.1. It also bounds how long resumptions may follow one another on one certificate check. */
export const MAX_SESSION_SECONDS = 7 * 24 * 3600;
/** How far a 0-RTT ClientHello may arrive from the time that its ticket age claims (RFC 8446, section 8.3). */
export const EARLY_DATA_TOLERANCE_MS = 10_000;
/** 0-RTT ClientHellos remembered in each of two generations, about 6 MB. Beyond it, clients fall back to 1-RTT. */
export const MAX_REMEMBERED_HELLOS = 100_000;

// Streams

/** Streams of each kind that the peer may have open. Beyond it: STREAM_LIMIT_ERROR. */
export const DEFAULT_MAX_STREAMS = 256;
/** Unread data of a new stream and of a new connection. Windows grow only while the application keeps up. */
export const INITIAL_STREAM_WINDOW_BYTES = 2 * MIB;
export const INITIAL_CONNECTION_WINDOW_BYTES = 4 * MIB;
/** A client has few connections, to servers that it chose, and its windows start this many times larger. */
export const CLIENT_WINDOW_FACTOR = 4;
/** Unread data of a connection at most: enough for 1 Gbit/s at 100 ms. Beyond it: FLOW_CONTROL_ERROR. */
export const DEFAULT_MAX_RECEIVE_WINDOW_BYTES = 48 * MIB;
/** Gaps in all streams together: every second packet of a full default window. */
export const MAX_STREAM_GAPS = 20_000;
/** Written data that the peer has not acknowledged. Beyond it, writers wait. */
export const DEFAULT_MAX_SEND_BUFFER_BYTES = 48 * MIB;

// Acknowledgments

/** Ranges of received packet numbers kept for each path. Packets older than all of them count as duplicates. */
export const MAX_RECEIVED_RANGES = 512;
/** Ranges in one ACK frame that we send. */
export const MAX_ACK_FRAME_RANGES = 128;
/** Records kept behind a packet that the peer will not acknowledge, beyond twice the packets in flight. */
export const MAX_SETTLED_PACKETS = 8192;
/** Lost packets remembered in order to recognise reordering. */
export const MAX_REMEMBERED_LOSSES = 256;

// Paths

/** Paths open at once. A frame that names a higher path ID is a PROTOCOL_VIOLATION. */
export const DEFAULT_MAX_PATHS = 8;
/** The peer's connection IDs kept for each path. Beyond it: CONNECTION_ID_LIMIT_ERROR. */
export const ACTIVE_CONNECTION_ID_LIMIT = 8;
/** Our connection IDs for each open path, however many the peer would take. */
export const MAX_ISSUED_CONNECTION_IDS = 8;
/** Unacknowledged retirements for each path (RFC 9000, section 5.1.2). Beyond it: CONNECTION_ID_LIMIT_ERROR. */
export const MAX_PENDING_RETIREMENTS = 64;
/** 4-tuples under validation beside the one that a path uses. A further one replaces the oldest. */
export const MAX_ALTERNATE_ROUTES = 3;
/** PATH_RESPONSE frames waiting for each 4-tuple. A further one replaces the oldest. */
export const MAX_PENDING_PATH_RESPONSES = 4;
/** Control frames of any kind that are unsent or unacknowledged, beyond three for each stream. */
export const MAX_PENDING_CONTROL_FRAMES = 4096;
/** Copies waiting for one path. A further one replaces the oldest, whose original is on its way anyhow. */
export const MAX_QUEUED_COPIES = 2048;

// Advertised addresses and QoE signals

/** The peer's addresses that are kept, and that may be tried at once. Further ones are ignored. */
export const MAX_PEER_ADDRESSES = 8;
/** How fast more of them may be tried after that. */
export const ADVERTISED_PROBES_PER_SECOND = 0.1;
/** What a server may send to a client's advertised address that does not answer: five small challenges. */
export const ADVERTISED_ADDRESS_CREDIT_BYTES = 300;
/** What a client may send to a server's, over all its tries: a hundred small challenges. */
export const SERVER_ADDRESS_CREDIT_BYTES = 4096;
/** QoE signals waiting for one path. A further one replaces the oldest. */
export const MAX_QUEUED_QOE_SIGNALS = 16;

// Datagrams

/** DATAGRAM frames waiting to be sent. Beyond it `sendDatagram` returns false. */
export const MAX_QUEUED_DATAGRAMS = 1024;
/** DATAGRAM, NEW_TOKEN and QoE frames from one read of the socket, before the application hears of them. More are dropped. */
export const MAX_UNDELIVERED_EVENTS = 8192;
