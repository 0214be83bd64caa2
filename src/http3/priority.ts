import { invalidArgument } from './errors.js';

/** RFC 9218, section 4. */
export interface Priority {
  /** From 0, which goes first, to 7. */
  urgency: number;
  /** Whether to share the connection with others of the same urgency, or to take turns in order of request. */
  incremental: boolean;
}

/** What a Priority field means by the parameters it leaves out. */
export const DEFAULT_PRIORITY: Readonly<Priority> = { urgency: 3, incremental: false };

/** For a message with no Priority field. Sharing keeps a long download from holding up all that follows it. */
export const UNSIGNALLED_PRIORITY: Readonly<Priority> = { urgency: 3, incremental: true };

// A Dictionary of RFC 8941, section 3.2, matched one member at a time.
const KEY = String.raw`[a-z*][a-z0-9_\-.*]*`;
const BARE_ITEM = String.raw`(?:-?\d+(?:\.\d+)?|"(?:[^"\\]|\\["\\])*"|[A-Za-z*][\w!#$%&'*+\-.^\x60|~:/]*|:[A-Za-z0-9+/=]*:|\?[01])`;
const PARAMETERS = `(?:; *${KEY}(?:=${BARE_ITEM})?)*`;
const INNER_LIST = String.raw`\( *(?:${BARE_ITEM}${PARAMETERS}(?: +|(?=\))))*\)`;
const MEMBER = new RegExp(`(${KEY})(?:=(${BARE_ITEM}|${INNER_LIST}))?${PARAMETERS}[ \\t]*(?:,[ \\t]*(?!$)|$)`, 'y');

/** The parameters of a Priority field value, over `defaults`. What is unknown or out of range is ignored. */
export function parsePriority(text: string, defaults: Priority = DEFAULT_PRIORITY): Priority {
  const priority = { ...defaults };
  const members = text.trim();
  for (MEMBER.lastIndex = 0; MEMBER.lastIndex < members.length;) {
    const member: (string | undefined)[] | null = MEMBER.exec(members);
    if (!member) return defaults;
    const [, key, value = '?1'] = member;
    if (key === 'u' && /^0*[0-7]$/.test(value)) priority.urgency = Number(value);
    if (key === 'i' && value.startsWith('?')) priority.incremental = value === '?1';
  }
  return priority;
}

export function formatPriority({ urgency, incremental }: Priority): string {
  return incremental ? `u=${urgency}, i` : `u=${urgency}`;
}

/** Applies a caller's change to a priority. */
export function changePriority(current: Priority, change: Partial<Priority>): Priority {
  const { urgency = current.urgency, incremental = current.incremental } = change;
  if (!Number.isInteger(urgency) || urgency < 0 || urgency > 7) throw invalidArgument('urgency must be from 0 to 7');
  return { urgency, incremental };
}
