import { printable } from '../../core/errors.js';
import type { LabResults, ScenarioResult } from '../../sim/lab/results.js';
import { metricTable, publishedTable, unfinishedRuns } from '../../sim/lab/tables.js';
import type { Table } from '../../sim/page/model.js';

/** The results as text for a terminal. */
export function formatSummary({ scenarios }: LabResults): string {
  return `${scenarios.map(formatScenario).join('\n\n')}\n`;
}

function formatScenario(scenario: ScenarioResult): string {
  const { name, description, shown } = scenario;
  const tables = [
    ...shown.map((metric) => metricTable(scenario, metric, 'speedup')),
    publishedTable(scenario) ?? [],
  ].flat();
  const heading = printable(description ? `${name}: ${description.replace(/\s+/g, ' ')}` : name);
  const unfinished = unfinishedRuns(scenario).map((line) => `  ${printable(line)}`);
  return [heading, ...tables.map(formatColumns), unfinished.join('\n')].filter(Boolean).join('\n\n');
}

function formatColumns({ caption, labelColumns, head, rows }: Table): string {
  const cells = [head, ...rows].map((row) => row.map(printable));
  const widths = head.map((_, column) => Math.max(...cells.map((row) => row[column].length)));
  const pad = (cell: string, column: number): string =>
    column < labelColumns ? cell.padEnd(widths[column]) : cell.padStart(widths[column]);
  return [printable(caption), ...cells.map((row) => row.map(pad).join('   '))].map((line) => `  ${line}`).join('\n');
}
