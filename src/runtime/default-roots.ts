import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type * as Tls from 'node:tls';

/** Node 22.15 and later can list what they trust, which also follows `--use-system-ca`. */
type TlsModule = typeof Tls & { getCACertificates?: (type: 'default') => string[] };

let roots: readonly string[] | undefined;

/** What node:tls trusts by default: Node's roots and NODE_EXTRA_CA_CERTS. Each string holds one or more PEM blocks. */
export function defaultRoots(): readonly string[] {
  if (!roots) {
    // Loaded here because importing node:tls decodes the roots, which a client with a pin never needs.
    const tls = createRequire(import.meta.url)('node:tls') as TlsModule;
    roots = tls.getCACertificates?.('default') ?? [...tls.rootCertificates, ...extraRoots()];
  }
  return roots;
}

function extraRoots(): string[] {
  const file = process.env.NODE_EXTRA_CA_CERTS;
  if (!file) return [];
  try {
    return [readFileSync(file, 'latin1')];
  } catch {
    return []; // Node itself warns of a file that it cannot read, and goes on without it.
  }
}
