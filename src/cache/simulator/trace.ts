/** One unbroken stretch that one viewer watched, at the pace of play. */
export interface Play {
  readonly atSeconds: number;
  /** Plays of one title by one viewer make one request. */
  readonly viewer: string;
  readonly title: string;
  readonly fromSeconds: number;
  readonly seconds: number;
}

export interface TitleFacts {
  readonly seconds: number;
  readonly bytesPerSecond: number;
}

export interface Trace {
  /** Where it came from, for the report. */
  readonly label: string;
  readonly synthetic: boolean;
  readonly titles: ReadonlyMap<string, TitleFacts>;
  readonly plays: readonly Play[];
}

export function catalogueBytes({ titles }: Trace): number {
  return [...titles.values()].reduce((sum, { seconds, bytesPerSecond }) => sum + seconds * bytesPerSecond, 0);
}
