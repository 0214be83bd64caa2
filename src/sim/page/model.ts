/** What a page with plots shows. Every string is plain text. The charts are drawn by browser/plots.ts. */
export interface Page {
  readonly title: string;
  readonly introduction: string;
  readonly sections: readonly { readonly heading: string; readonly blocks: readonly Block[] }[];
}

export type Block =
  | { readonly kind: 'text'; readonly text: string }
  | { readonly kind: 'list'; readonly items: readonly string[] }
  | { readonly kind: 'table'; readonly table: Table }
  | { readonly kind: 'details'; readonly summary: string; readonly tables: readonly Table[] }
  /** Side by side under one legend, or one above the other if they share a time axis. */
  | { readonly kind: 'charts'; readonly charts: readonly Chart[] };

export interface Table {
  readonly caption: string;
  /** So many columns hold text, and the rest figures. */
  readonly labelColumns: number;
  readonly head: readonly string[];
  readonly rows: readonly (readonly string[])[];
}

export interface Chart {
  /** `lines` and `bars` have categories for x. `timeline` and `lanes` have time, and `lanes` categories for y. */
  readonly kind: 'lines' | 'bars' | 'timeline' | 'lanes';
  readonly title: string;
  readonly subtitle?: string;
  readonly x: Axis;
  readonly y: Axis;
  readonly series: readonly Series[];
}

export interface Axis {
  readonly label: string;
  readonly categories?: readonly string[];
  readonly max?: number;
  readonly logarithmic?: boolean;
}

export interface Series {
  readonly name: string;
  readonly color: string;
  readonly mark: 'line' | 'bar' | 'limit' | 'diamond';
  readonly data: readonly Datum[];
}

export interface Datum {
  readonly x: number | string;
  /** Null breaks a line. */
  readonly y: number | string | null;
  /** The spread of y. */
  readonly low?: number;
  readonly high?: number;
  /** Where a bar in a lane ends. */
  readonly until?: number;
  /** The series on whose bar a diamond stands. */
  readonly beside?: string;
  /** The value in words. */
  readonly text?: string;
}

export const NEUTRAL = { ink: '#1d2430', baseline: '#8b93a1' };

/** Okabe and Ito's colours, which the colour-blind can tell apart, and three more. */
const PALETTE = ['#0072b2', '#e69f00', '#009e73', '#cc79a7', '#d55e00', '#56b4e9', '#6f4e9c', '#8c6d31', '#b5b800'];

export function paletteColor(index: number): string {
  return PALETTE[index % PALETTE.length];
}
