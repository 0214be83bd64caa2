// Everything that a peer can make WebTransport hold is bounded here, or by QUIC's and HTTP/3's own limits.

/** Sessions on one connection that has flow control. One that has none may carry a single session. */
export const MAX_SESSIONS = 16;

/** The streams of each kind that a session's peer may have open. QUIC's default leaves room for two such sessions. */
export const DEFAULT_SESSION_STREAMS = 100;

/** Unread stream data in a session: a gigabit a second at a round trip of 100 ms. */
export const DEFAULT_SESSION_WINDOW_BYTES = 16 * 1024 * 1024;

/**
 * Streams of each kind that the application has not taken, in a session without flow control. QUIC does not bound
 * them, as it counts a short stream as finished once it has arrived.
 */
export const MAX_UNTAKEN_STREAMS = 512;

/** What a connection holds for sessions that are not open yet, and for how long. On several paths, overtaking is usual. */
export const MAX_EARLY_STREAMS = 128;
export const MAX_EARLY_DATAGRAMS = 64;
export const EARLY_ARRIVAL_MS = 10_000;

/** Ended sessions whose late streams are refused at once. Those of older ones wait as if they were early. */
export const MAX_ENDED_SESSIONS = 64;

/** Unread datagrams in a session. They arrive in batches, all of which are queued before a reader can run. */
export const DEFAULT_UNREAD_DATAGRAMS = 256;

/** Capsules that may queue for a peer that does not read the CONNECT stream. */
export const MAX_CAPSULE_BACKLOG_BYTES = 64 * 1024;

/** How long the peer has to end the CONNECT stream once the session is closing. */
export const CLOSE_TIMEOUT_MS = 3000;
