import { printable } from '../core/errors.js';
import { formatPage } from '../sim/page/page.js';
import type { Command } from './command.js';
import { checkWritable, writeOutput } from './lab/output.js';
import { findingsOf } from './view/findings.js';
import { pageOf } from './view/page.js';
import { readRecording } from './view/recording.js';

const FLAGS = {
  report: { value: 'FILE', help: "Where to write the page. The default is the log's name with .html" },
} as const;

export const command: Command<typeof FLAGS> = {
  operands: ['FILE.sqlog'],
  flags: FLAGS,

  async run([file], { report = `${file.replace(/\.s?qlog$/i, '')}.html` }) {
    const recording = await readRecording(file);
    checkWritable(report, [file]);
    const findings = findingsOf(recording);
    writeOutput(report, formatPage(pageOf(file, recording, findings)));
    console.log([...findings, `The plots are in ${report}`].map(printable).join('\n'));
  },
};
