/** Handshakes with a server over each link. No request is made. */
import { setTimeout as sleep } from 'node:timers/promises';
import { resolveConfig } from '../../core/config.js';
import { DIALECTS } from '../../core/dialects/index.js';
import { CRYPTO_ERROR_BASE, TransportError } from '../../core/errors.js';
import { Alert } from '../../core/tls/alerts.js';
import { pinOf } from '../../core/tls/pin.js';
import type { ClientOptions, ClientSession } from '../../http3/client/client-session.js';
import type { Connection, PathOptions } from '../../index.js';
import { nativeUdp } from '../../runtime/fast-path.js';
import { closeSession, openSession } from '../client.js';
import { describeError, errorCode } from '../errors.js';
import type { Finding } from './finding.js';

/** MTU discovery is over when nothing has been sent for some probe timeouts. */
const QUIET_MS = 200;
const QUIET_RTTS = 6;
const MAX_DISCOVERY_MS = 8000;
const PATH_TIMEOUT_MS = 3000;
const CERTIFICATE_ALERTS = [
  Alert.bad_certificate,
  Alert.unsupported_certificate,
  Alert.certificate_expired,
  Alert.unknown_ca,
];

interface Probe {
  readonly link: PathOptions;
  readonly finding: Finding;
  readonly session?: ClientSession;
  /** Why the certificate had to be passed over. */
  readonly distrust?: unknown;
}

/** `failure` is set if a client with these options could not connect. */
export async function probeServer(
  url: URL,
  links: readonly PathOptions[],
  options: ClientOptions,
): Promise<{ findings: Finding[]; failure?: string }> {
  const probes = await Promise.all(links.map((link) => probeLink(url, link, options)));
  const findings = probes.map(({ finding }) => finding);
  const working = probes.filter(({ session }) => session);
  const { session, distrust } = working.at(0) ?? {};
  if (!session) return { findings, failure: `no link reaches ${url.host}` };
  findings.push(examineCertificate(session.connection, distrust));
  findings.push(await examineMultipath(session.connection, working));
  for (const each of working) if (each.session) await closeSession(each.session);
  return { findings, failure: distrust === undefined ? undefined : `the certificate of ${url.host} is not trusted` };
}

const nameOf = (link: PathOptions): string => link.interface ?? 'default route';

async function probeLink(url: URL, link: PathOptions, options: ClientOptions): Promise<Probe> {
  const subject = nameOf(link);
  let distrust: unknown;
  try {
    const session = await openSession(url, { ...options, paths: [link] }).catch((error: unknown) => {
      if (!isDistrust(error)) throw error;
      distrust = error;
      return openSession(url, { ...options, paths: [link], ca: undefined, pin: undefined, rejectUnauthorized: false });
    });
    return { link, session, distrust, finding: { verdict: 'ok', subject, text: await measure(session.connection) } };
  } catch (error) {
    const remedies: Partial<Record<string, string[]>> = {
      ERR_QUIC_HANDSHAKE_TIMEOUT: [
        `# Check that the server runs, and that firewalls pass UDP port ${url.port || 443}.`,
      ],
      ERR_QUIC_UNREACHABLE: ['# See its routes under Interfaces, and any firewall on this machine.'],
    };
    const remedy = remedies[errorCode(error) ?? ''];
    return { link, finding: { verdict: 'fix', subject, text: describeError(error), remedy } };
  }
}

/** Whether this end has refused the server's certificate. */
function isDistrust(error: unknown): boolean {
  return (
    error instanceof TransportError && CERTIFICATE_ALERTS.some((each) => error.errorCode === CRYPTO_ERROR_BASE + each)
  );
}

async function measure(connection: Connection): Promise<string> {
  const deadlineMs = performance.now() + MAX_DISCOVERY_MS;
  const path = connection.paths[0];
  for (let sent = 0; sent < path.stats().packetsSent && performance.now() < deadlineMs;) {
    sent = path.stats().packetsSent;
    await sleep(QUIET_MS + QUIET_RTTS * path.stats().rttMs);
  }
  const { minRttMs, mtuBytes, remote } = path.stats();
  const headerBytes = remote.startsWith('[') ? 48 : 28;
  const mtu = `MTU ${nativeUdp ? '' : 'at least '}${mtuBytes + headerBytes}`;
  return `RTT ${minRttMs.toFixed(1)} ms, ${mtu}, dialect ${connection.dialect ?? 'none'}, to ${remote}`;
}

function examineCertificate(connection: Connection, distrust: unknown): Finding {
  const subject = 'certificate';
  const certificate = connection.getPeerX509Certificate();
  if (distrust === undefined || !certificate) return { verdict: 'ok', subject, text: 'trusted' };
  const remedy = [`# If the server prints the same hash, give --pin ${pinOf(certificate)}`];
  return { verdict: 'fix', subject, text: describeError(distrust), remedy };
}

/** A link that works alone may still fail as a further path, if a balancer sends that to another server. */
async function examineMultipath(connection: Connection, working: readonly Probe[]): Promise<Finding> {
  const subject = 'multipath';
  const { dialect } = connection;
  if (dialect === null) {
    const remedy = ['# To add links up, reach it through `mpquic relay` and `mpquic tunnel`.'];
    return { verdict: '-', subject, text: 'the server has none, so one link is used at a time', remedy };
  }
  const { link } = working[working.length - 1];
  const signal = AbortSignal.timeout(PATH_TIMEOUT_MS);
  try {
    await connection.addPath({ ...link, signal });
  } catch (error) {
    const reason = signal.aborted ? 'gets no answer' : `fails: ${describeError(error)}`;
    const remedy = ['# Behind a load balancer, route on connection IDs: see --server-id in docs/deployment.md.'];
    return { verdict: 'fix', subject, text: `a second path, on ${nameOf(link)}, ${reason}`, remedy };
  }
  const text = `a second path works, on ${nameOf(link)}`;
  return resolveConfig({}).dialects.includes(DIALECTS[dialect])
    ? { verdict: 'ok', subject, text }
    : { verdict: 'fix', subject, text: `${text}, but not by default`, remedy: [`# Give --dialect ${dialect}`] };
}
