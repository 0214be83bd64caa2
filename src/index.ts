export type {
  AckEvent,
  CongestionController,
  CongestionControllerFactory,
  CongestionPath,
  LossEvent,
} from './core/congestion/controller.js';
export type { CongestionControlName } from './core/congestion/index.js';
export type { DatagramOptions } from './core/connection/datagrams.js';
export type { DialectName, MultipathFeature } from './core/dialects/dialect.js';
export { QuicError, type QuicErrorDetails } from './core/errors.js';
export type { PathCloseReason, PathState } from './core/paths/path.js';
export type { LoadBalancerOptions } from './core/protection/routable-ids.js';
export type { AckPath } from './core/scheduling/ack-paths.js';
export type { SchedulerName } from './core/scheduling/index.js';
export type { Scheduler, SchedulerPath, SchedulerStream, SchedulerWork } from './core/scheduling/scheduler.js';
export type { StreamScheduler } from './core/streams/stream-scheduler.js';
export { certificatePin } from './core/tls/pin.js';
export type { CertificateOptions } from './core/tls/server-context.js';
export type { PathStatus } from './core/wire/frames.js';
export { connect, type ConnectOptions } from './runtime/connect.js';
export type { CloseOptions, Connection, PlaybackReport } from './runtime/connection.js';
export { native } from './runtime/fast-path.js';
export type { UnusedLink } from './runtime/links.js';
export type { TransportOptions } from './runtime/options.js';
export type { ConnectionStats } from './runtime/path-table.js';
export type { Path, PathAddresses, PathOptions, PathStats } from './runtime/path.js';
export type { Clock, Platform, Timer } from './runtime/platform.js';
export { createCertificate, type SelfSignedCertificate, type SelfSignedOptions } from './runtime/self-signed.js';
export { listen, type ListenOptions, type Server } from './runtime/server.js';
export type { OpenStreamOptions } from './runtime/stream-table.js';
export type { SendOutcome, Stream, StreamPriority } from './runtime/stream.js';
