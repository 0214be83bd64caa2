import type { Fields } from './fields.js';

export type WriteCallback = (error?: Error | null) => void;

/** Takes what follows the head of an incoming message. */
export interface ContentSink {
  onData(chunk: Buffer): void;
  onTrailers(fields: Fields): void;
  onEnd(): void;
  /** The exchange has failed, in whichever direction was still open. Nothing follows. */
  onAbort(error: Error): void;
  /** More content came after `discardContent`, so the message will have no end. */
  onDiscard?(): void;
  /** A `write` returned false, and there is room again. */
  onDrain?(): void;
  /** The peer wants no more of our message, but carries on with its own. */
  onStopSending?(): void;
  /** Whether a tunnel goes on after that even if the peer gives an error code. */
  readonly expectsStopSending?: boolean;
  onDatagram?(payload: Buffer): void;
}

/** One request and its response, whether on an HTTP/3 stream or an HTTP/2 one. */
export interface Channel {
  sink: ContentSink | undefined;
  pause(): void;
  resume(): void;
  /** Drops the rest of the incoming message, and asks the peer to stop if it sends more. */
  discardContent(): void;
  sendInterim(fields: Fields): void;
  /** The head may wait for the next `flush`, `write` or `end`, to leave with it. */
  sendHead(fields: Fields): void;
  flush(): void;
  write(chunk: Uint8Array, callback?: WriteCallback): boolean;
  end(chunk?: Uint8Array, trailers?: Fields, callback?: WriteCallback): void;
  /** Fails whatever is still open, and tells the sink. */
  abort(error: Error): void;
}
