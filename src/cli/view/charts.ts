import { formatDuration } from '../../sim/lab/units.js';
import { NEUTRAL, paletteColor, type Chart, type Datum, type Series } from '../../sim/page/model.js';
import { formatSize } from '../values.js';
import type { Wait } from './delivery.js';
import type { Direction } from './directions.js';
import type { PathHistory, Recording } from './recording.js';
import type { Bin, Samples } from './samples.js';

/** However long the log, a chart has no more points than these. */
const FINE_BINS = 500;
const RATE_BINS = { most: 200, least: 10, packetsEach: 25, leastMs: 10 };
const MAX_SPANS = 2000;
/** A pause between samples breaks a line if it is longer than both of these. */
const BREAK = { share: 0.05, meanPauses: 5 };
const STATE_COLORS = new Map(
  Object.entries({
    validating: '#e6c34a',
    active: '#5bb381',
    backup: '#9cc7e6',
    'receive-only': '#a99ad1',
    silent: '#d1453b',
    closed: '#c9ced6',
  }),
);
const WAIT_LANES = ['for a gap', 'for any data'];

const round = (value: number): number => Number(value.toPrecision(4));
const seconds = (ms: number): number => Number((ms / 1000).toFixed(5));
const nameOf = ({ id }: PathHistory): string => `path ${id}`;
const middleOf = ({ fromMs, untilMs }: Bin): number => seconds((fromMs + untilMs) / 2);

function spanOf({ fromMs, untilMs }: Pick<Bin, 'fromMs' | 'untilMs'>, lane: string, text: string): Datum {
  return { x: seconds(fromMs), until: seconds(untilMs), y: lane, text: `${text} from ${formatDuration(fromMs)}` };
}

/** The charts of one connection, on one time axis. */
export class Charts {
  private readonly paths: readonly PathHistory[];
  private readonly endMs: number;

  constructor(private readonly recording: Recording) {
    this.paths = recording.paths;
    this.endMs = Math.max(recording.endMs, 1);
  }

  all(): Chart[] {
    const { directions } = this.recording;
    const ofEach = (make: (direction: Direction) => Chart[]): Chart[] =>
      directions.flatMap((direction) =>
        make(direction).map((chart) =>
          directions.length > 1 ? { ...chart, title: `${chart.title}: what this end ${direction.name}` } : chart,
        ),
      );
    return [
      ...ofEach((direction) => [
        this.rate(direction),
        this.waits(direction),
        this.losses(direction),
        this.copies(direction),
      ]),
      ...[this.states(), this.rtt(), this.window()],
    ];
  }

  private rate(direction: Direction): Chart {
    const samples = this.paths.map(({ id }) => direction.paths.of(id).packets);
    const packets = samples.reduce((sum, { count }) => sum + count, 0);
    const wanted = Math.min(RATE_BINS.most, packets / RATE_BINS.packetsEach, this.endMs / RATE_BINS.leastMs);
    const count = Math.max(RATE_BINS.least, Math.floor(wanted));
    const bins = samples.map((each) => each.bins(this.endMs, count));
    const rate = (bin: Bin, bytes: number): Datum => ({
      x: middleOf(bin),
      y: round(bytes / (125 * (bin.untilMs - bin.fromMs))),
    });
    const series = this.perPath((_, index) => bins[index].map((bin) => rate(bin, bin.sum)));
    if (bins.length > 1) {
      const data = bins[0].map((bin, at) =>
        rate(
          bin,
          bins.reduce((sum, own) => sum + own[at].sum, 0),
        ),
      );
      series.push({ name: 'all paths', color: NEUTRAL.ink, mark: 'limit', data });
    }
    return this.timeline(
      'Rate',
      `UDP payload ${direction.name}, averaged over ${formatDuration(this.endMs / count)}`,
      'Mbit/s',
      series,
    );
  }

  private waits({ name, delivery }: Direction): Chart {
    const lengthOf = ({ fromMs, untilMs }: Wait): number => untilMs - fromMs;
    const waits = delivery
      .waits(this.endMs)
      .sort((a, b) => lengthOf(b) - lengthOf(a))
      .slice(0, MAX_SPANS);
    const spans = (path: number | undefined): Datum[] =>
      waits
        .filter((wait) => wait.path === path)
        .map((wait) => spanOf(wait, WAIT_LANES[wait.forGap ? 0 : 1], formatDuration(lengthOf(wait))));
    const series = [
      ...this.perPath(({ id }) => spans(id), 'bar'),
      { name: 'until the log ends', color: NEUTRAL.baseline, mark: 'bar', data: spans(undefined) } as const,
    ];
    const subtitle =
      name === 'sent'
        ? 'Nothing new could be read in order, as acknowledgments show. The colour is that of the path that first carried the missing data'
        : 'Nothing new could be read in order. The colour is that of the path that ended the wait';
    return this.lanes('Where the receiver waited', subtitle, series, WAIT_LANES);
  }

  private losses(direction: Direction): Chart {
    const subtitle =
      direction.name === 'sent'
        ? 'Packets declared lost, at the time when they were sent'
        : 'Packet numbers that never arrived. A sender also skips a few on purpose';
    return this.lanes(
      'Losses',
      subtitle,
      this.marks(
        (id) => direction.paths.of(id).losses,
        (count) => `${count} lost`,
      ),
    );
  }

  private copies(direction: Direction): Chart {
    const subtitle =
      direction.name === 'sent'
        ? 'Data sent again on this path before it was declared lost'
        : 'Data that arrived a second time';
    return this.lanes(
      'Reinjections',
      subtitle,
      this.marks((id) => direction.paths.of(id).copies, formatSize),
    );
  }

  private states(): Chart {
    const series = [...STATE_COLORS].map(([name, color]): Series => {
      const data = this.paths.flatMap((path) =>
        path
          .states(this.endMs)
          .filter(({ state }) => state === name)
          .slice(0, MAX_SPANS)
          .map((span) => spanOf(span, nameOf(path), formatDuration(span.untilMs - span.fromMs))),
      );
      return { name, color, mark: 'bar', data };
    });
    return this.lanes('State', '', series);
  }

  private rtt(): Chart {
    const series = this.perPath(({ rttMs }) =>
      this.curve(rttMs, (bin) => ({ y: round(bin.sum / bin.count), low: round(bin.min), high: round(bin.max) })),
    );
    return this.timeline(
      'Round-trip time',
      'The mean of the samples, in a band from the lowest to the highest',
      'ms',
      series,
    );
  }

  private window(): Chart {
    const kilobytes = (samples: Samples): Datum[] =>
      this.curve(samples, (bin) => ({ y: round(bin.sum / bin.count / 1000) }));
    const windows = this.perPath((path) => kilobytes(path.windowBytes));
    const flights = this.perPath((path) => kilobytes(path.bytesInFlight), 'limit').map((each) => ({
      ...each,
      name: `${each.name} in flight`,
    }));
    const sends = this.recording.directions.includes(this.recording.sent);
    const subtitle = sends
      ? ''
      : "This end sent little, so its window did not govern the transfer. The sender's log has the one that did";
    return this.timeline('Congestion window', subtitle, 'kB', [...windows, ...flights]);
  }

  /** The line breaks where samples have stopped, instead of inventing values. */
  private curve(samples: Samples, valueOf: (bin: Bin) => Omit<Datum, 'x'>): Datum[] {
    const bins = this.filled(samples);
    const longestPauseMs = Math.max(BREAK.share * this.endMs, (BREAK.meanPauses * this.endMs) / bins.length);
    return bins.flatMap((bin, index) => {
      const datum = { x: middleOf(bin), ...valueOf(bin) };
      return index > 0 && bin.fromMs - bins[index - 1].untilMs > longestPauseMs
        ? [{ x: datum.x, y: null }, datum]
        : [datum];
    });
  }

  private filled(samples: Samples): Bin[] {
    return samples.bins(this.endMs, FINE_BINS).filter(({ count }) => count > 0);
  }

  private marks(samplesOf: (id: number) => Samples, describe: (sum: number) => string): Series[] {
    return this.perPath(
      (path) => this.filled(samplesOf(path.id)).map((bin) => spanOf(bin, nameOf(path), describe(bin.sum))),
      'bar',
    );
  }

  private perPath(dataOf: (path: PathHistory, index: number) => Datum[], mark: Series['mark'] = 'line'): Series[] {
    return this.paths.map((path, index) => ({
      name: nameOf(path),
      color: paletteColor(index),
      mark,
      data: dataOf(path, index),
    }));
  }

  private timeline(title: string, subtitle: string, unit: string, all: readonly Series[]): Chart {
    const series = all.filter(({ data }) => data.length > 0);
    return {
      kind: 'timeline',
      title,
      subtitle,
      x: { label: 's', max: seconds(this.endMs) },
      y: { label: unit },
      series,
    };
  }

  private lanes(
    title: string,
    subtitle: string,
    series: readonly Series[],
    categories = this.paths.map(nameOf),
  ): Chart {
    return { ...this.timeline(title, subtitle, '', series), kind: 'lanes', y: { label: '', categories } };
  }
}
