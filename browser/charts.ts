import * as Plot from '@observablehq/plot';
import type { Chart, Datum, Series } from '../src/sim/page/model.js';

type Row = Datum & Pick<Series, 'name' | 'color'>;

const STYLE = { fontSize: '12px', overflow: 'visible' };
const CHARACTER_WIDTH = 6.6;
const MAX_LABEL_CHARACTERS = 28;
/** The same for all charts over time, so that their axes line up. */
const TIME_MARGINS = { marginLeft: 84, marginRight: 16, marginBottom: 22 };
const BAR_HEIGHT = 19;
const LANE_HEIGHT = 24;
const DIAMOND = { symbol: 'diamond2', r: 4.5, fill: 'white', stroke: 'color', strokeWidth: 1.5 } as const;

function rowsOf({ series }: Chart, ...marks: Series['mark'][]): Row[] {
  return series
    .filter(({ mark }) => marks.length === 0 || marks.includes(mark))
    .flatMap(({ name, color, data }) => data.map((datum) => ({ ...datum, name, color })));
}

/** A whisker shorter than this would only be a speck. */
const hasSpread = ({ low = 0, high = 0 }: Row): boolean => high > 1.005 * low;
const formatTick = (value: number): string => value.toLocaleString('en', { maximumSignificantDigits: 6 });
const describe = ({ name, text, y }: Row): string => `${name}: ${text ?? y ?? ''}`;
const shorten = (label: string): string =>
  label.length > MAX_LABEL_CHARACTERS ? `${label.slice(0, MAX_LABEL_CHARACTERS - 1)}…` : label;
const widthOf = (labels: readonly string[]): number =>
  CHARACTER_WIDTH * Math.max(0, ...labels.map((label) => shorten(label).length));
const highest = (rows: readonly Row[]): number =>
  rows.reduce((most, { y, high }) => Math.max(most, high ?? Number(y)), 0) || 1;

function logarithmicScale(rows: readonly Row[]): Plot.ScaleOptions {
  const lowest = Math.min(...rows.map(({ y }) => Number(y)).filter((y) => y > 0));
  const [first, last] = [Math.floor(Math.log10(lowest)), Math.ceil(Math.log10(highest(rows)))];
  const ticks = Array.from({ length: last - first + 1 }, (_, index) => 10 ** (first + index));
  return { type: 'log', domain: [ticks[0], 10 ** last], ticks, clamp: true };
}

function lines(chart: Chart, width: number): Plot.PlotOptions {
  const { categories = [] } = chart.x;
  const rows = rowsOf(chart, 'line');
  const at = { x: 'x', y: 'y' };
  const isCrowded = widthOf(categories) * categories.length > width - 70;
  const scale: Plot.ScaleOptions = chart.y.logarithmic
    ? logarithmicScale(rowsOf(chart))
    : { domain: [0, highest(rowsOf(chart))], nice: true, ticks: 5 };
  return {
    ...{
      height: Math.min(300, 0.8 * width),
      marginLeft: 46,
      marginRight: 8,
      marginTop: 26,
      marginBottom: isCrowded ? 36 + 0.6 * widthOf(categories) : 40,
    },
    x: {
      type: 'point',
      domain: categories,
      label: chart.x.label,
      padding: 0.3,
      tickRotate: isCrowded ? -35 : 0,
      tickFormat: shorten,
    },
    y: { ...scale, label: chart.y.label, labelArrow: 'none', grid: true, tickFormat: formatTick },
    marks: [
      Plot.line(rowsOf(chart, 'limit'), { ...at, stroke: 'color', strokeWidth: 1.2, strokeDasharray: '5 4' }),
      // The first series is drawn widest, so that it still shows where later ones have the same values.
      chart.series
        .filter(({ mark }) => mark === 'line')
        .map(({ name }, index, all) => {
          const own = rows.filter((row) => row.name === name);
          const extra = Math.min(all.length - 1 - index, 3);
          return [
            Plot.line(own, { ...at, stroke: 'color', strokeWidth: 1.4 + 0.5 * extra }),
            Plot.ruleX(own.filter(hasSpread), { x: 'x', y1: 'low', y2: 'high', stroke: 'color', marker: 'tick' }),
            Plot.dot(own, { ...at, fill: 'color', r: 2.2 + 0.8 * extra }),
          ];
        }),
      Plot.dot(rowsOf(chart, 'diamond'), { ...at, ...DIAMOND }),
      Plot.tip(rowsOf(chart), Plot.pointer({ ...at, title: describe })),
    ],
  };
}

/** The bars lie on their sides, so that their labels can be read. */
function bars(chart: Chart): Plot.PlotOptions {
  const { categories = [] } = chart.x;
  const names = chart.series.filter(({ mark }) => mark === 'bar').map(({ name }) => name);
  const [rows, diamonds] = [rowsOf(chart, 'bar'), rowsOf(chart, 'diamond')];
  const at = { fy: 'x', y: 'name' };
  return {
    height: 44 + categories.length * (names.length + 0.9) * BAR_HEIGHT,
    ...{
      marginLeft: 12 + widthOf(categories),
      marginRight: 24 + widthOf(rows.map(({ text = '' }) => text)),
      marginTop: categories[0] ? 18 : 4,
      marginBottom: 36,
    },
    x: {
      domain: [0, highest(rowsOf(chart))],
      label: chart.y.label,
      labelArrow: 'none',
      grid: true,
      ticks: 4,
      tickFormat: formatTick,
    },
    y: { type: 'band', domain: names, axis: null, padding: 0.12 },
    fy: {
      domain: categories,
      axis: 'left',
      label: chart.x.label,
      labelAnchor: 'top',
      padding: 0.16,
      tickFormat: shorten,
    },
    marks: [
      Plot.barX(rows, { ...at, x: 'y', fill: 'color', title: describe }),
      Plot.ruleY(rows.filter(hasSpread), { ...at, x1: 'low', x2: 'high', marker: 'tick' }),
      Plot.ruleX([0]),
      Plot.ruleX(rowsOf(chart, 'limit'), {
        fy: 'x',
        x: 'y',
        strokeWidth: 1.2,
        strokeDasharray: '4 3',
        title: describe,
      }),
      Plot.dot(diamonds, { fy: 'x', y: 'beside', x: 'y', ...DIAMOND, title: describe }),
      Plot.text(rows, { ...at, text: 'text', frameAnchor: 'right', textAnchor: 'start', dx: 12 }),
    ],
  };
}

function timeAxis({ x }: Chart): Plot.ScaleOptions {
  return {
    domain: [0, x.max ?? 1],
    label: null,
    grid: true,
    tickFormat: (value: number) => `${formatTick(value)} ${x.label}`,
  };
}

function timeline(chart: Chart): Plot.PlotOptions {
  const rows = rowsOf(chart);
  const at = { x: 'x', y: 'y', z: 'name' };
  const title = (row: Row): string => `${describe(row)} ${chart.y.label} at ${row.x} s`;
  return {
    ...{ ...TIME_MARGINS, height: 196, marginTop: 28 },
    x: timeAxis(chart),
    y: {
      domain: [0, highest(rows)],
      label: chart.y.label,
      labelArrow: 'none',
      nice: true,
      grid: true,
      ticks: 4,
      tickFormat: formatTick,
    },
    marks: [
      Plot.areaY(
        rows.filter(({ low, y }) => low !== undefined || y === null),
        { x: 'x', y1: 'low', y2: 'high', z: 'name', fill: 'color', fillOpacity: 0.2 },
      ),
      Plot.line(rowsOf(chart, 'limit'), { ...at, stroke: 'color', strokeWidth: 1, strokeDasharray: '4 3' }),
      Plot.line(rowsOf(chart, 'line'), { ...at, stroke: 'color', strokeWidth: 1.7 }),
      Plot.ruleY([0]),
      Plot.tip(rows, Plot.pointer({ x: 'x', y: 'y', title })),
    ],
  };
}

function lanes(chart: Chart): Plot.PlotOptions {
  const { categories = [] } = chart.y;
  const rows = rowsOf(chart);
  return {
    ...{ ...TIME_MARGINS, height: 26 + LANE_HEIGHT * categories.length, marginTop: 4 },
    x: timeAxis(chart),
    y: { type: 'band', domain: categories, label: null, tickSize: 0, padding: 0.25 },
    // The outline keeps the shortest spans visible.
    marks: [
      Plot.barX(rows, {
        x1: 'x',
        x2: 'until',
        y: 'y',
        fill: 'color',
        stroke: 'color',
        strokeWidth: 1,
        title: describe,
      }),
    ],
  };
}

const KINDS = { lines, bars, timeline, lanes };

export function drawChart(chart: Chart, width: number): Element {
  return Plot.plot({
    width,
    style: STYLE,
    ariaLabel: chart.title,
    color: { type: 'identity' },
    ...KINDS[chart.kind](chart, width),
  });
}
