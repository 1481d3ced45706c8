/** Every policy and admission rule, under the name that settings use. */
import { type Admission, Threshold, WeightTest } from './admission.js';
import { ByLayer } from './by-layer.js';
import type { Habits } from './habits.js';
import { Huang } from './huang.js';
import { type Exponents, Hybrid } from './hybrid.js';
import { Interval } from './interval.js';
import { Lfu } from './lfu.js';
import { Lru } from './lru.js';
import { NextUse } from './next-use.js';
import { Partitions } from './partitions.js';
import type { Policy } from './policy.js';
import type { Popularity } from './popularity.js';
import { S3Fifo } from './s3-fifo.js';
import { Size } from './size.js';
import { Taniguchi } from './taniguchi.js';

export interface Choice {
  readonly policy: PolicyName;
  readonly exponents: Exponents;
  readonly admission: AdmissionName;
  readonly threshold: number;
  /** This much of the start of each title goes after all else. */
  readonly prefixSeconds: number;
  /** By default `oioo`. */
  readonly scheme?: SchemeName;
  /** Of the partitions. Undefined lets it move. */
  readonly baseShare?: number | undefined;
}

export interface Knowledge {
  readonly exponents: Exponents;
  readonly popularity: Popularity;
  readonly habits: Habits;
}

export const POLICIES = {
  'next-use': ({ popularity, habits }: Knowledge): Policy => new NextUse(popularity, habits),
  lru: (): Policy => new Lru(),
  lfu: (): Policy => new Lfu(),
  size: (): Policy => new Size(),
  hybrid: ({ exponents }: Knowledge): Policy => new Hybrid(exponents),
  huang: (): Policy => new Huang(),
  taniguchi: (): Policy => new Taniguchi(),
  interval: (): Policy => new Interval(),
  's3-fifo': (): Policy => new S3Fifo(),
};

export const ADMISSIONS = {
  all: (): Admission => ({ admits: () => true }),
  weight: (): Admission => new WeightTest(),
  threshold: (threshold: number): Admission => new Threshold(threshold),
};

/** How layers come in and go out: as objects or one by one, in Paknikar's words, or by Huang's partitions. */
export const SCHEMES = {
  oioo: (make: () => Policy): Policy => make(),
  oilo: (make: () => Policy): Policy => new ByLayer(make, false),
  lilo: (make: () => Policy): Policy => new ByLayer(make, true),
  partitions: (make: () => Policy, baseShare?: number): Policy => new Partitions(make, baseShare),
};

export type SchemeName = keyof typeof SCHEMES;
export const SCHEME_NAMES = Object.keys(SCHEMES) as SchemeName[];
export type PolicyName = keyof typeof POLICIES;
export type AdmissionName = keyof typeof ADMISSIONS;
export const POLICY_NAMES = Object.keys(POLICIES) as PolicyName[];
export const ADMISSION_NAMES = Object.keys(ADMISSIONS) as AdmissionName[];
