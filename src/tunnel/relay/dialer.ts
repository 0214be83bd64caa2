import type { Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import { isIP, isIPv6 } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Clock, Timer } from '../../index.js';
import { codeOf, Refusal, type ProxyErrorType } from '../errors.js';
import { DIAL_TIMEOUT_MS, MAX_DIALLED_ADDRESSES } from '../limits.js';
import type { Target } from '../target.js';
import { AddressPolicy } from './address-policy.js';
import type { Network } from './network.js';

/** How long a silent attempt runs alone before the next joins it (RFC 8305, section 5). */
const ATTEMPT_DELAY_MS = 250;

const TYPE_BY_CODE: Partial<Record<string, ProxyErrorType>> = {
  ECONNREFUSED: 'connection_refused',
  ECONNRESET: 'connection_refused',
  ETIMEDOUT: 'connection_timeout',
  ENETUNREACH: 'destination_ip_unroutable',
  EHOSTUNREACH: 'destination_ip_unroutable',
  EADDRNOTAVAIL: 'destination_ip_unroutable',
  EAFNOSUPPORT: 'destination_ip_unroutable',
  EACCES: 'destination_ip_unroutable',
  EPERM: 'destination_ip_unroutable',
  EMFILE: 'connection_limit_reached',
  ENFILE: 'connection_limit_reached',
};

/**
 * Opens the sockets of flows, or rejects with a Refusal. A name is looked up once, and only the very addresses that
 * the policy has admitted are dialled, so no second answer can lead elsewhere.
 */
export class Dialer {
  private readonly policy: AddressPolicy;

  constructor(
    private readonly network: Network,
    allow: readonly string[],
  ) {
    this.policy = new AddressPolicy(allow, () => network.ownAddresses());
  }

  /** Keeps the first address that answers. Node's own race would abandon one that takes over 250 ms. */
  async tcp(target: Target, clock: Clock): Promise<Duplex> {
    const deadlineMs = clock.nowMs() + DIAL_TIMEOUT_MS;
    const addresses = await this.resolve(target, clock);
    const attempts = new Set<Duplex>();
    let deadline: Timer | undefined;
    let delay: Timer | undefined;
    let failure: unknown;
    try {
      return await new Promise<Duplex>((resolve, reject) => {
        deadline = clock.setTimer(deadlineMs - clock.nowMs(), () => reject(new Refusal('connection_timeout', target)));
        const startNext = (): void => {
          const address = addresses.shift();
          delay?.cancel();
          if (address === undefined) {
            if (attempts.size === 0) reject(refusalFor(failure, target));
            return;
          }
          const socket = this.network.connectTcp(address, target.port);
          attempts.add(socket);
          socket.once('connect', () => {
            attempts.delete(socket);
            resolve(socket);
          });
          socket.on('error', (error) => {
            if (!attempts.delete(socket)) return;
            // That a host has answered says more than that another address has no route.
            if (codeOf(failure) !== 'ECONNREFUSED') failure = error;
            startNext();
          });
          if (addresses.length > 0) delay = clock.setTimer(ATTEMPT_DELAY_MS, startNext);
        };
        startNext();
      });
    } finally {
      deadline?.cancel();
      delay?.cancel();
      for (const socket of attempts) if (attempts.delete(socket)) socket.destroy();
    }
  }

  /** Takes the first address that has a route. Being connected, the socket hears nobody else (RFC 9298, section 3.1). */
  async udp(target: Target, clock: Clock): Promise<UdpSocket> {
    let failure: unknown;
    for (const address of await this.resolve(target, clock)) {
      const socket = this.network.connectUdp(address, target.port);
      try {
        await once(socket, 'connect');
        return socket;
      } catch (error) {
        socket.close();
        failure = error;
      }
    }
    throw refusalFor(failure, target);
  }

  private async resolve(target: Target, clock: Clock): Promise<string[]> {
    const found = isIP(target.host) ? [target.host] : await this.lookUp(target, clock);
    const admitted = found.flatMap((address) => this.policy.admit(address, target.port) ?? []);
    if (admitted.length === 0) throw new Refusal('destination_ip_prohibited', target);
    return alternateFamilies([...new Set(admitted)]).slice(0, MAX_DIALLED_ADDRESSES);
  }

  private lookUp(target: Target, clock: Clock): Promise<string[]> {
    return new Promise((resolve, reject) => {
      const timer = clock.setTimer(DIAL_TIMEOUT_MS, () => reject(new Refusal('dns_timeout', target)));
      void this.network
        .lookup(target.host)
        .then(resolve, (error: unknown) => reject(new Refusal('dns_error', target, error)))
        .finally(() => timer.cancel());
    });
  }
}

function refusalFor(error: unknown, target: Target): Refusal {
  return new Refusal(TYPE_BY_CODE[codeOf(error)] ?? 'proxy_internal_error', target, error);
}

/** RFC 8305, section 4. */
function alternateFamilies(addresses: string[]): string[] {
  const preferred = addresses.filter((address) => isIPv6(address) === isIPv6(addresses[0]));
  const others = addresses.filter((address) => !preferred.includes(address));
  return [...preferred.flatMap((address) => [address, ...others.splice(0, 1)]), ...others];
}
