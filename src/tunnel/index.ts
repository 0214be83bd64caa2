export type { Listener, ListenerOptions } from './client/listener.js';
export { createTunnel, type Tunnel, type TunnelOptions } from './client/tunnel.js';
export { createRelay, type Relay, type RelayOptions } from './relay/relay.js';
export type { Target } from './target.js';
