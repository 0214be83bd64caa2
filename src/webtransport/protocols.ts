// The header fields that settle on an application protocol (section 3.3). A malformed one counts as absent.
import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import { ParseError, parseItem, parseList, serializeString } from 'structured-headers';

const OFFER = 'wt-available-protocols';
const CHOICE = 'wt-protocol';

export function offerHeaders(protocols: readonly string[]): OutgoingHttpHeaders {
  return protocols.length === 0 ? {} : { [OFFER]: protocols.map(serializeString).join(', ') };
}

export function choiceHeaders(protocol: string | undefined): OutgoingHttpHeaders {
  return protocol === undefined ? {} : { [CHOICE]: serializeString(protocol) };
}

export function offeredProtocols(headers: IncomingHttpHeaders): string[] {
  return strings(headers[OFFER], parseList);
}

export function chosenProtocol(headers: IncomingHttpHeaders): string | undefined {
  return strings(headers[CHOICE], (field) => [parseItem(field)]).at(0);
}

function strings(field: string | string[] | undefined, parse: (field: string) => [unknown, unknown][]): string[] {
  if (field === undefined) return [];
  try {
    const values = parse(String(field)).map(([value]) => value);
    return values.every((value) => typeof value === 'string') ? values : [];
  } catch (error) {
    if (error instanceof ParseError) return [];
    throw error;
  }
}
