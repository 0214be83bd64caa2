/** Name and GeneralName (RFC 5280, sections 4.1.2.4 and 4.2.1.6), in forms that can be compared. */
import { type Element, elements, members, oid, Tag, unwrap } from './der.js';

const COMMON_NAME = '550403';
const EMAIL_ADDRESS = '2a864886f70d010901';

export interface DistinguishedName {
  readonly encoded: Buffer;
  /** One line for each relative name, so that a subtree is a prefix of the names within it. */
  readonly canonical: string;
  readonly commonNames: readonly string[];
  readonly emailAddresses: readonly string[];
}

export type GeneralName =
  | { readonly form: 'dns' | 'email' | 'uri' | 'directory'; readonly value: string }
  | { readonly form: 'ip'; readonly value: Buffer }
  | { readonly form: `tag ${number}`; readonly value: undefined };

function attributeText({ tag, contents }: Element): string {
  if (tag === Tag.BMP_STRING) return Buffer.from(contents).swap16().toString('utf16le');
  return contents.toString(tag === Tag.UTF8_STRING ? 'utf8' : 'latin1');
}

const lowercaseAscii = (text: string): string => text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());

/** String type, ASCII case and runs of spaces make no difference (section 7.1, as far as OpenSSL takes it). */
function canonicalText(text: string): string {
  return lowercaseAscii(text)
    .replace(/[ \t-\r]+/g, ' ')
    .replace(/^ | $/g, '');
}

export function parseDistinguishedName(encoded: Buffer): DistinguishedName {
  const relativeNames = elements(encoded).map((set) =>
    elements(set.contents).map((attribute) => {
      const [type, value] = members(attribute);
      return { type: oid(type), text: attributeText(value) };
    }),
  );
  const textsOf = (wanted: string): string[] =>
    relativeNames
      .flat()
      .filter(({ type }) => type === wanted)
      .map(({ text }) => text);
  const lines = relativeNames.map((attributes) =>
    JSON.stringify(attributes.map(({ type, text }) => `${type}=${canonicalText(text)}`).sort()),
  );
  return {
    encoded,
    canonical: lines.map((line) => `${line}\n`).join(''),
    commonNames: textsOf(COMMON_NAME),
    emailAddresses: textsOf(EMAIL_ADDRESS),
  };
}

export function parseGeneralName({ tag, contents }: Element): GeneralName {
  switch (tag) {
    case 0x81:
      return { form: 'email', value: contents.toString('latin1') };
    case 0x82:
      return { form: 'dns', value: contents.toString('latin1') };
    case 0x86:
      return { form: 'uri', value: contents.toString('latin1') };
    case 0x87:
      return { form: 'ip', value: contents };
    case 0xa4:
      return { form: 'directory', value: parseDistinguishedName(unwrap(contents, Tag.SEQUENCE)).canonical };
    // otherName, x400Address, ediPartyName and registeredID.
    case 0xa0:
    case 0xa3:
    case 0xa5:
    case 0x88:
      return { form: `tag ${tag}`, value: undefined };
    default:
      // OpenSSL would read a string in BER's constructed form, which must not slip past name constraints.
      throw new RangeError('a name is not in DER');
  }
}
