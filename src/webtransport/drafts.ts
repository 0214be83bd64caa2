import type { Session } from '../http3/index.js';

export type DraftName = 'draft-02' | 'draft-16';

/** What differs between the versions of draft-ietf-webtrans-http3. Streams, datagrams and closing are alike. */
export interface Draft {
  readonly name: DraftName;
  /** Both ends send this setting with the value 1. */
  readonly setting: number;
  /** The `:protocol` of the CONNECT. */
  readonly token: string;
  readonly requestHeaders: Readonly<Record<string, string>>;
  readonly responseHeaders: Readonly<Record<string, string>>;
  /** For a resource that takes no sessions. */
  readonly unsupportedStatus: number;
  /** Session flow control, and the reliable resets without which the two ends' counts would drift apart. */
  readonly hasFlowControl: boolean;
}

/** Newest first. Chromium speaks draft 02. */
export const DRAFTS: readonly Draft[] = [
  {
    name: 'draft-16',
    setting: 0x2c7cf000,
    token: 'webtransport-h3',
    requestHeaders: {},
    responseHeaders: {},
    unsupportedStatus: 405,
    hasFlowControl: true,
  },
  {
    name: 'draft-02',
    setting: 0x2b603742,
    token: 'webtransport',
    requestHeaders: { 'sec-webtransport-http3-draft02': '1' },
    responseHeaders: { 'sec-webtransport-http3-draft': 'draft02' },
    unsupportedStatus: 404,
    hasFlowControl: false,
  },
];

const SETTINGS_H3_DATAGRAM = 0x33;

/** The newest draft all of whose requirements the peer meets (sections 3.1 and 7.1). */
export function commonDraft({ peerSettings, connection }: Session): Draft | undefined {
  if (peerSettings?.get(SETTINGS_H3_DATAGRAM) !== 1 || connection.maxDatagramBytes === 0) return undefined;
  return DRAFTS.find(
    (draft) => peerSettings.get(draft.setting) === 1 && (!draft.hasFlowControl || connection.reliableReset),
  );
}
