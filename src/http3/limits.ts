// Everything that a peer can make HTTP/3 hold or do is bounded here. QUIC's own limits bound streams and their data.

/**
 * A header or trailer section, both as sent and once decoded, where each line counts 32 bytes more. One byte can name
 * a table entry of 4 kB, so this is what stops QPACK expansion. Browsers' cookies and signed URLs fit with room to spare.
 */
export const MAX_FIELD_SECTION_BYTES = 64 * 1024;

/** Each of a connection's two dynamic tables: enough for the fields that repeat, and small beside an idle connection. */
export const QPACK_TABLE_BYTES = 4096;

/** Streams that may wait for the encoder stream. Each holds one field section. */
export const MAX_BLOCKED_STREAMS = 100;

/** Sections that the encoder tracks for a peer that does not acknowledge them. Beyond this it writes literals. */
export const MAX_UNACKNOWLEDGED_SECTIONS = 1024;

/** Priorities and cancellations kept for streams that they overtook. Forgetting one costs only efficiency. */
export const MAX_REMEMBERED_STREAMS = 256;

/** A frame on the control stream, which is held until whole. SETTINGS, the largest, is under 100 bytes in practice. */
export const MAX_CONTROL_FRAME_BYTES = 4096;

/** What may queue on a control or QPACK stream that the peer gives no credit, before the connection is closed. */
export const MAX_CRITICAL_BACKLOG_BYTES = 256 * 1024;

/** A capsule, which is held until whole: the largest UDP payload and a context ID (RFC 9298, section 5). */
export const MAX_CAPSULE_BYTES = 65_535 + 8;

/** Datagram capsules that wait for their QUIC stream to have room. More are dropped. */
export const MAX_CAPSULE_BACKLOG_BYTES = 256 * 1024;

/** Interim responses to one request. They cost the server nothing and could go on for ever. */
export const MAX_INTERIM_RESPONSES = 64;

/**
 * Requests that a client may cancel or botch before they are answered: this many at once, and so many more each second.
 * A reset frees the stream while the handler still works, so QUIC's stream limit does not bound them (CVE-2023-44487).
 */
export const MAX_ABANDONED_REQUESTS = 1000;
export const ABANDONED_REQUESTS_PER_SECOND = 100;

/** Requests at once on an HTTP/2 connection, which Node leaves unbounded: as many as QUIC allows by default. */
export const MAX_HTTP2_STREAMS = 256;

/** As the Fetch standard has it. */
export const MAX_REDIRECTS = 20;

/** Content codings on one response. Each multiplies what a few bytes can expand to. */
export const MAX_CONTENT_CODINGS = 3;

/** How often `fetch` sends a request again that the server did not process. */
export const MAX_RETRIES = 3;

/** How much of a streamed request body `fetch` keeps, in case it has to be sent again. */
export const MAX_REPLAY_BYTES = 1024 * 1024;

/** Origins for which an agent keeps a session ticket. */
export const MAX_TICKETS = 100;
