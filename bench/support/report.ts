import { availableParallelism, cpus, loadavg, release, totalmem } from 'node:os';
import type { Summary } from './figures.js';

export interface Outcome {
  name: string;
  figures: Summary[];
}

const NUMBER = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 });
const HEADINGS = ['', 'median', 'unit', 'range', 'n', 'beside'];
const MEDIAN_COLUMN = HEADINGS.indexOf('median');

export function describeMachine(): Record<string, string> {
  return {
    processor: `${availableParallelism()} cores of ${cpus()[0]?.model ?? 'an unknown processor'}`,
    memory: `${Math.round(totalmem() / 2 ** 30)} GiB`,
    kernel: `Linux ${release()}`,
    node: `Node ${process.versions.node}`,
    load: `load ${(loadavg()[0] ?? 0).toFixed(1)} at the start`,
  };
}

function beside({ atLeast, atMost, paper, met }: Summary): string {
  const target = atLeast === undefined ? `at most ${String(atMost)}` : `at least ${atLeast}`;
  const parts = [met !== undefined && `target ${target}: ${met ? 'met' : 'MISSED'}`, paper && `paper: ${paper}`];
  return parts.filter(Boolean).join('; ');
}

function cells(figure: Summary): string[] {
  const { name, unit, median, least, most, samples } = figure;
  const range = least === most ? '' : `${NUMBER.format(least)} to ${NUMBER.format(most)}`;
  return [name, NUMBER.format(median), unit, range, String(samples.length), beside(figure)];
}

export function formatTable(figures: Summary[]): string {
  const rows = [HEADINGS, ...figures.map(cells)];
  const pad = (cell: string, column: number): string => {
    const width = Math.max(...rows.map((row) => row[column]?.length ?? 0));
    return column === MEDIAN_COLUMN ? cell.padStart(width) : cell.padEnd(width);
  };
  return rows.map((row) => `  ${row.map(pad).join('  ')}`.trimEnd()).join('\n');
}
