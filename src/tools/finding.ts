/** A warning may cost speed or some of the video. A problem stops the daemon from working. */
export type Verdict = readonly [result: 'ok' | 'warning' | 'problem', found: string, mend?: string];

/** The result of one check of `ramreel doctor`. The field names are those of `doctor --json`. */
export interface Finding {
  readonly check: string;
  readonly result: Verdict[0];
  readonly found: string;
  /** What the operator should do about a warning or a problem. */
  readonly mend: string | undefined;
}

export function findingOf(check: string, [result, found, mend]: Verdict): Finding {
  return { check, result, found, mend };
}
