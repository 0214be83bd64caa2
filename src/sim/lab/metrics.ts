import { formatDuration, formatNumber } from './units.js';

const LABELS = new Map([
  ['timeMs', 'Time to the last byte'],
  ['speedup', 'Speed-up over one path'],
  ['longestWaitMs', 'Longest wait between bytes'],
  ['urgentMs', 'Time of the urgent request'],
  ['startMs', 'Time until playback starts'],
  ['stalledMs', 'Time that playback stalled'],
  ['stalls', 'Stalls'],
  ['medianDelayMs', 'Median delay'],
  ['p99DelayMs', '99th percentile of delay'],
  ['lostPercent', 'Datagrams lost'],
  ['overheadPercent', 'Bytes sent beyond the payload'],
  ['otherLinksPercent', 'Share of links after the first'],
  ['competingMbps', 'Rate of the competing flows'],
]);

const UNITS = Object.entries({ Ms: 'ms', Mbps: 'Mbit/s', Bytes: 'bytes', Percent: '%', speedup: '×' });

export function metricLabel(metric: string): string {
  return LABELS.get(metric) ?? metric;
}

export function metricUnit(metric: string): string {
  return UNITS.find(([ending]) => metric.endsWith(ending))?.[1] ?? '';
}

export function formatMetric(metric: string, value: number): string {
  const unit = metricUnit(metric);
  if (unit === 'ms') return formatDuration(value);
  if (unit === '×') return `${value.toFixed(2)}×`;
  if (unit === '%') return `${value.toFixed(1)}%`;
  return `${Number.isInteger(value) ? value : formatNumber(value)} ${unit}`.trim();
}
