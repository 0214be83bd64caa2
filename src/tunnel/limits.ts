// Everything that a peer, a target or a local program can make a relay or a tunnel hold is bounded here.

const KIB = 1024;

// Flows

/** Flows at once for one token or client certificate, over all its connections. */
export const DEFAULT_MAX_FLOWS = 4096;
export const MAX_MAX_FLOWS = 1_000_000;
/** Streams beyond the flows, so that a request over the limit is refused and does not hang. */
export const SPARE_STREAMS = 256;
/** What a flow holds for a reader that has never kept up. Its window grows fourfold a round trip for one that does. */
export const FLOW_WINDOW_BYTES = 256 * KIB;
/** Unread data of a connection: so much that thousands of stalled flows still leave the others credit. */
export const CONNECTION_WINDOW_BYTES = DEFAULT_MAX_FLOWS * FLOW_WINDOW_BYTES;
/** Silence that ends a connection, and so the longest outage of all links that its flows outlive. */
export const IDLE_TIMEOUT_MS = 120_000;

// Relay

/** For a connection to show a token. Until then it has only QUIC's default streams and window. */
export const AUTHENTICATION_TIMEOUT_MS = 30_000;
/** Requests without the token on one connection, after which it is closed. */
export const MAX_DENIALS = 16;
/** To look a target up and connect to it. */
export const DIAL_TIMEOUT_MS = 10_000;
/** Addresses of one name that are tried. */
export const MAX_DIALLED_ADDRESSES = 8;

// Tunnel

/** How long a new flow waits while the relay is out of reach. */
export const RELAY_WAIT_MS = 15_000;
/** Connections on which one flow is asked for. */
export const MAX_REQUEST_ATTEMPTS = 3;
/** Local connections, or UDP senders, of one listener. */
export const MAX_LISTENER_FLOWS = 16_384;
/** For a SOCKS client to name its target. */
export const SOCKS_TIMEOUT_MS = 10_000;

// UDP

/** RFC 9298, section 5. */
export const MAX_UDP_PAYLOAD_BYTES = 65_527;
/** A flow with no datagram either way is closed. RFC 9298, section 3.1 asks for two minutes or more. */
export const UDP_IDLE_MS = 180_000;
/** What a sender may send before the relay has accepted its flow. More is dropped. */
export const MAX_EARLY_DATAGRAMS = 64;
export const MAX_EARLY_BYTES = 128 * KIB;
/** A datagram that no path takes in this time is dropped, which tells the protocol inside to slow down. */
export const MAX_DATAGRAM_WAIT_MS = 100;
/** The longest that a datagram waits for those before it, and the most bytes of a flow that wait. */
export const MAX_REORDER_MS = 250;
export const MAX_REORDER_BYTES = 4096 * KIB;
/** Sequence numbers remembered in order to tell a copy, at a bit each. An older datagram is dropped. */
export const SEQUENCE_WINDOW = 8192;
/** Asked of the system for each direction of a UDP socket, and the most that waits to enter it. */
export const UDP_BUFFER_BYTES = 2048 * KIB;
