import { pinOf } from '../../core/tls/pin.js';
import { loadCertificates, loadPrivateKey } from '../../core/tls/x509/load.js';
import { createCertificate, type CertificateOptions } from '../../index.js';
import type { FlagValues } from '../command.js';
import { attempt, errorCode, failure, UsageError } from '../errors.js';
import { readInput, readPassphrase } from '../secrets.js';

export const CERTIFICATE_FLAGS = {
  cert: { value: 'FILE', help: 'The certificate and its chain. By default one is made for this run' },
  key: { value: 'FILE', help: 'Its private key' },
  'passphrase-file': { value: 'FILE', help: 'Holds the passphrase of an encrypted key' },
} as const;

/** The library reads every common form, but node:tls, which serves TCP, takes only clean PEM with the leaf first. */
export async function loadIdentity(
  flags: FlagValues<typeof CERTIFICATE_FLAGS>,
): Promise<CertificateOptions & { pin: string }> {
  const { cert: certFile, key: keyFile, 'passphrase-file': passphraseFile } = flags;
  if ((certFile ?? keyFile ?? passphraseFile) === undefined) return createCertificate();
  if (certFile === undefined || keyFile === undefined) throw new UsageError('both --cert and --key are needed');

  const [certBytes, keyBytes] = [certFile, keyFile].map(readInput);
  const passphrase = passphraseFile === undefined ? undefined : readPassphrase(passphraseFile);
  const chain = attempt(`cannot use ${certFile}`, () => loadCertificates(certBytes, '--cert'));
  let key;
  try {
    key = loadPrivateKey(keyBytes, passphrase);
  } catch (error) {
    const isLocked = errorCode(error) === 'ERR_MISSING_PASSPHRASE';
    throw failure(`cannot use ${keyFile}`, isLocked ? new Error('it is encrypted; give --passphrase-file') : error);
  }
  const leaf = chain.find((certificate) => certificate.checkPrivateKey(key));
  if (!leaf) throw new Error(`the key in ${keyFile} does not match the certificate in ${certFile}`);
  const cert = [leaf, ...chain.filter((certificate) => certificate !== leaf)].join('');
  return { cert, key, pin: pinOf(leaf) };
}
