export interface Benchmark {
  name: string;
  about: string;
  /** Samples of each figure, unless the command line says otherwise. */
  repeats: number;
  run(figures: Figures, repeats: number): Promise<void>;
}

/** Targets are held against the median. */
export interface Notes {
  atLeast?: number;
  atMost?: number;
  /** What a paper reports for the same thing. */
  paper?: string;
}

interface Figure extends Notes {
  name: string;
  unit: string;
  samples: number[];
}

export interface Summary extends Figure {
  median: number;
  least: number;
  most: number;
  /** Undefined where there is no target. */
  met?: boolean;
}

export function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

export function mean(values: number[]): number {
  return sum(values) / values.length;
}

export function percentile(values: number[], rank: number): number {
  return values.toSorted((a, b) => a - b)[Math.floor((values.length * rank) / 100)] ?? NaN;
}

export function times<T>(count: number, make: (index: number) => T): T[] {
  return Array.from({ length: count }, (_, index) => make(index));
}

function summarise(figure: Figure): Summary {
  const sorted = figure.samples.toSorted((a, b) => a - b);
  const median = mean(sorted.slice((sorted.length - 1) >> 1, (sorted.length >> 1) + 1));
  const { atLeast = -Infinity, atMost = Infinity } = figure;
  const met = (figure.atLeast ?? figure.atMost) === undefined ? undefined : median >= atLeast && median <= atMost;
  return { ...figure, median, least: Math.min(...sorted), most: Math.max(...sorted), met };
}

/** What one benchmark measured, in the order in which each figure was first added. */
export class Figures {
  private readonly figures = new Map<string, Figure>();

  /** Adds one sample. Samples of the same name and unit make one figure. */
  add(name: string, value: number, unit: string, notes: Notes = {}): void {
    if (!Number.isFinite(value)) throw new Error(`"${name}" came out as ${value} ${unit}`);
    const key = `${name}\n${unit}`;
    const figure = this.figures.get(key) ?? { name, unit, ...notes, samples: [] };
    figure.samples.push(value);
    this.figures.set(key, figure);
  }

  summarise(): Summary[] {
    return Array.from(this.figures.values(), summarise);
  }
}
