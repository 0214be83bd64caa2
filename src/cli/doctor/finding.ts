import { printable } from '../../core/errors.js';

/** One line of the report. */
export interface Finding {
  /** `-` is for what is unused and may well be meant to be. */
  readonly verdict: 'ok' | 'fix' | '-';
  readonly subject: string;
  readonly text: string;
  /** Commands, and comments that start with `#`, so that all of it can be pasted into a shell. */
  readonly remedy?: readonly string[];
}

export function formatSection(title: string, findings: readonly Finding[]): string {
  const width = Math.max(...findings.map(({ subject }) => printable(subject).length));
  const lines = findings.flatMap(({ verdict, subject, text, remedy = [] }) => [
    `  ${verdict.padEnd(3)}  ${printable(subject).padEnd(width)}  ${text}`,
    ...remedy.map((line) => `         ${line}`),
  ]);
  return [title, ...lines].map(printable).join('\n');
}
