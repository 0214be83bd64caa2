import { formatAddress } from '../core/address.js';
import { printable } from '../core/errors.js';
import { loadCertificates } from '../core/tls/x509/load.js';
import { createRelay, type Relay } from '../tunnel/index.js';
import { DEFAULT_MAX_FLOWS, MAX_MAX_FLOWS } from '../tunnel/limits.js';
import { parseRule } from '../tunnel/relay/address-policy.js';
import type { Command } from './command.js';
import { attempt, describeError, UsageError } from './errors.js';
import { lastingIdentity, lastingSecret, provideToken } from './relay/credentials.js';
import { readInput } from './secrets.js';
import { quote, reachableAddress } from './serve/announcement.js';
import { deploy, DEPLOYMENT_FLAGS } from './serve/deployment.js';
import { CERTIFICATE_FLAGS, loadIdentity } from './serve/identity.js';
import { TRANSPORT_FLAGS, transportOptions } from './transport-flags.js';
import { rationed } from './tunnel/log.js';
import { parseInteger } from './values.js';

const flags = {
  'token-file': { value: 'FILE', help: 'The secret that tunnels must show. Made if missing' },
  'client-ca': { value: 'FILE', help: 'Require a client certificate from one of these authorities' },
  allow: {
    value: 'CIDR[:PORT]',
    repeats: true,
    help: "Let flows reach these addresses, although they are private, loopback, link-local or the relay's own",
  },
  'max-flows': {
    value: 'N',
    help: `Flows at once for the token, or for each certificate. By default ${DEFAULT_MAX_FLOWS}`,
  },
  ...DEPLOYMENT_FLAGS,
  ...CERTIFICATE_FLAGS,
  cert: {
    value: 'FILE',
    help: 'The certificate and its chain. By default one is made, and kept beside the token file',
  },
  ...TRANSPORT_FLAGS,
} as const;

export const command: Command<typeof flags> = {
  operands: [],
  flags,
  async run(_, values) {
    const { 'token-file': tokenFile, 'client-ca': caFile, allow } = values;
    if ((tokenFile ?? caFile) === undefined)
      throw new UsageError('a relay needs --token-file FILE, which is made if it is missing, or --client-ca FILE');
    allow?.forEach(parseRule);
    const maxFlows = parseInteger('--max-flows', values['max-flows'] ?? `${DEFAULT_MAX_FLOWS}`, 1, MAX_MAX_FLOWS);
    const transport = await transportOptions(values);
    const clientCa = caFile === undefined ? undefined : readAuthorities(caFile);
    const token = tokenFile === undefined ? undefined : provideToken(tokenFile);
    const hasCertificate = (values.cert ?? values.key ?? values['passphrase-file']) !== undefined;

    await deploy(values, {
      identity: () => (hasCertificate ? loadIdentity(values) : lastingIdentity(tokenFile)),
      async listen(options) {
        const secret = values['shared-keys'] === undefined ? lastingSecret(options) : options.secret;
        const relay = await createRelay({ ...transport, ...options, secret, token, clientCa, allow, maxFlows });
        logClients(relay);
        // Flows last for hours, so waiting for them would only keep new ones from the relay's successor.
        return { address: () => relay.address(), close: () => relay.destroy(), destroy: () => relay.destroy() };
      },
      async announce(bound, pin) {
        const url = `https://${formatAddress({ address: await reachableAddress(bound.address), port: bound.port })}`;
        const credentials = [
          ...(tokenFile === undefined ? [] : ['--token-file', tokenFile]),
          ...(caFile === undefined ? [] : ['--cert', 'CERT', '--key', 'KEY']),
        ];
        const words = ['tunnel', url, ...credentials, '--pin', pin, '-D', '1080'];
        const copy = tokenFile === undefined ? '' : ', with a copy of the token file';
        const lines = [
          `Relaying on ${formatAddress(bound)}, over UDP. At the other end${copy}:`,
          `  mpquic ${words.map(quote).join(' ')}`,
        ];
        return lines.map(printable).join('\n');
      },
    });
  },
};

function readAuthorities(file: string): Buffer {
  const bytes = readInput(file);
  attempt(`cannot use ${file}`, () => loadCertificates(bytes, '--client-ca'));
  return bytes;
}

/** Where accepted flows lead is not logged. Strangers have a ration of their own, so they cannot drown the rest. */
function logClients(relay: Relay): void {
  const [log, logStranger] = [rationed(console.error), rationed(console.error)];
  relay.on('client', (connection) => {
    const client = formatAddress({ address: connection.remoteAddress, port: connection.remotePort });
    log(`${client} has connected`);
    connection.once('close', () => log(`${client} has gone`));
  });
  relay.on('refusal', (error, client) => {
    const isStranger = error.code === 'ERR_TUNNEL_AUTH' || !error.code.startsWith('ERR_TUNNEL_');
    (isStranger ? logStranger : log)(`${formatAddress(client)} is refused: ${describeError(error)}`);
  });
}
