/** RFC 5280, section 4.2.1.10. */
import { alert } from '../alerts.js';
import { MAX_NAME_CONSTRAINT_CHECKS } from '../../limits.js';
import { type Certificate, describe, quote } from './certificate.js';
import type { GeneralName } from './names.js';

interface LeafUse {
  readonly dnsName: string | undefined;
}

/** Checks every name in `certificate` against each authority above it. `leafUse` is given for a leaf alone. */
export function checkNameConstraints(
  certificate: Certificate,
  authorities: readonly Certificate[],
  leafUse: LeafUse | undefined,
): void {
  for (const { x509, nameConstraints } of authorities) {
    if (!nameConstraints) continue;
    const { permitted, excluded } = nameConstraints;
    const names = namesOf(certificate, leafUse);
    if (names.length * (permitted.length + excluded.length) > MAX_NAME_CONSTRAINT_CHECKS) {
      const message = `the certificate ${describe(certificate.x509)} has too many names to check against its issuer's constraints`;
      throw alert('bad_certificate', message, 'PERMITTED_VIOLATION');
    }
    for (const name of names) {
      const code = violation(name, permitted, excluded);
      if (!code) continue;
      const what =
        name.form !== 'directory' && typeof name.value === 'string'
          ? quote(name.value)
          : `a name in ${describe(certificate.x509)}`;
      throw alert('bad_certificate', `the authority ${describe(x509)} may not vouch for ${what}`, code);
    }
  }
}

function namesOf({ subject, altNames }: Certificate, leafUse: LeafUse | undefined): GeneralName[] {
  const names = [...altNames];
  if (subject.canonical !== '') names.push({ form: 'directory', value: subject.canonical });
  for (const value of subject.emailAddresses) names.push({ form: 'email', value });
  if (!leafUse) return names;

  if (!altNames.some(({ form }) => form === 'dns')) {
    // Without a dNSName, the common name stands in for one.
    for (const value of subject.commonNames) if (/^[\w-]+(\.[\w-]+)+$/.test(value)) names.push({ form: 'dns', value });
  }
  // The name in use is checked too, or `*.example.com` would get past the exclusion of `secret.example.com`.
  if (leafUse.dnsName !== undefined) names.push({ form: 'dns', value: leafUse.dnsName });
  return names;
}

/** A name that cannot be compared with a subtree of its form fails both ways. */
function violation(
  name: GeneralName,
  permitted: readonly GeneralName[],
  excluded: readonly GeneralName[],
): string | undefined {
  const results = (subtrees: readonly GeneralName[]): (boolean | undefined)[] =>
    subtrees.filter(({ form }) => form === name.form).map((subtree) => isWithin(name, subtree));
  const permissions = results(permitted);
  if (permissions.length > 0 && !permissions.includes(true)) return 'PERMITTED_VIOLATION';
  return results(excluded).some((result) => result !== false) ? 'EXCLUDED_VIOLATION' : undefined;
}

function isWithin({ form, value }: GeneralName, { value: base }: GeneralName): boolean | undefined {
  if (value instanceof Buffer && base instanceof Buffer) return isWithinNetwork(value, base);
  if (typeof value !== 'string' || typeof base !== 'string') return undefined;
  switch (form) {
    case 'directory':
      return value.startsWith(base);
    case 'dns':
      return base === '' || isWithinHost(value, base) || isWithinHost(value, `.${base}`);
    case 'email':
      return isWithinMailboxes(value, base);
    default: {
      const host = /^[a-z][a-z\d+.-]*:\/\/([\w.-]+)(?::\d*)?(?:\/|$)/i.exec(value)?.[1];
      return host === undefined ? undefined : isWithinHost(host, base);
    }
  }
}

/** A base with a leading dot stands for the hosts below it; one without, for that host alone. */
function isWithinHost(host: string, base: string): boolean {
  const [name, wanted] = [host.toLowerCase(), base.toLowerCase()];
  return wanted.startsWith('.') ? name.endsWith(wanted) : name === wanted;
}

function isWithinMailboxes(address: string, base: string): boolean | undefined {
  const at = address.lastIndexOf('@');
  if (at < 0) return undefined;
  const baseAt = base.lastIndexOf('@');
  const localPartFits = baseAt <= 0 || address.slice(0, at) === base.slice(0, baseAt);
  return localPartFits && isWithinHost(address.slice(at + 1), base.slice(baseAt + 1));
}

/** `network` is an address followed by its mask. */
function isWithinNetwork(address: Buffer, network: Buffer): boolean {
  if (network.length !== 2 * address.length) return false;
  return address.every((byte, index) => ((byte ^ network[index]) & network[address.length + index]) === 0);
}
