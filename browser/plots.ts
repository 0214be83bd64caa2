/** Runs in the pages of `mpquic lab` and `mpquic view`: lays out each group of charts, with its legend. */
import type { Chart, Series } from '../src/sim/page/model.js';
import { drawChart } from './charts.js';

const MIN_CHART_WIDTH = 275;
const GAP = 24;

function element(name: string, className: string, ...children: (Node | string)[]): HTMLElement {
  const made = Object.assign(document.createElement(name), { className });
  made.append(...children);
  return made;
}

function legend(series: readonly Series[]): HTMLElement {
  const entries = [...new Map(series.map((each) => [each.name, each])).values()].map(({ name, color, mark }) => {
    const swatch = element('i', mark);
    swatch.style.color = color;
    return element('span', '', swatch, name);
  });
  return element('div', 'legend', ...entries);
}

function drawGroup(group: Element, charts: readonly Chart[]): void {
  const isStacked = charts.some(({ x }) => !x.categories);
  const wanted = isStacked ? 1 : charts.length > 6 && charts.length % 4 === 0 ? 4 : charts.length % 3 === 0 ? 3 : 2;
  const columns = Math.max(1, Math.min(wanted, Math.floor((group.clientWidth + GAP) / (MIN_CHART_WIDTH + GAP))));
  const width = Math.max(MIN_CHART_WIDTH, Math.floor((group.clientWidth + GAP) / columns) - GAP);
  const figures = charts.map((chart) => {
    const caption = element('figcaption', '', chart.title, element('small', '', chart.subtitle ?? ''));
    if (chart.series.every(({ data }) => data.length === 0))
      return element('figure', '', caption, element('p', '', 'None.'));
    const hasLegend = isStacked && chart.series.some(({ name }) => !chart.y.categories?.includes(name));
    return element(
      'figure',
      '',
      element('div', 'head', caption, hasLegend ? legend(chart.series) : ''),
      drawChart(chart, width),
    );
  });
  const grid = element('div', 'grid', ...figures);
  grid.style.gridTemplateColumns = `repeat(${columns}, 1fr)`;
  group.replaceChildren(isStacked ? '' : legend(charts.flatMap(({ series }) => series)), grid);
}

for (const group of document.querySelectorAll('.charts')) {
  const charts = JSON.parse(group.textContent) as Chart[];
  let drawnWidth = 0;
  const draw = (): void => {
    if (group.clientWidth === drawnWidth) return;
    drawnWidth = group.clientWidth;
    drawGroup(group, charts);
  };
  draw();
  addEventListener('resize', draw);
}
