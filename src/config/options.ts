/** The daemon's settings as they have been read, and what follows from their declarations. */
import { type Declaration, DECLARATIONS, DEFAULT_ADMIN_SOCKET } from './declarations.js';
import type { Choice } from './policy-choice.js';

/** The admin socket of the systemd unit in packaging/ramreel.service. */
export const SERVICE_ADMIN_SOCKET = '/run/ramreel/admin.sock';

export type Mode = NonNullable<Declaration<unknown>['only']>;

export type Name = keyof typeof DECLARATIONS;

type ValueOf<Each extends Name> = ReturnType<(typeof DECLARATIONS)[Each]['parse']>;

export type Options = {
  readonly [Each in Name]: (typeof DECLARATIONS)[Each] extends { byDefault: string }
    ? ValueOf<Each>
    : ValueOf<Each> | undefined;
};

export type Flags = Partial<Options> & {
  readonly json?: boolean;
  readonly config?: string;
  readonly origin?: readonly string[];
};

export type PolicyOptions = Pick<
  Options,
  'policy' | 'exponents' | 'admission' | 'threshold' | 'prefix' | 'layers' | 'baseShare'
>;

export function choiceOf({
  policy,
  exponents,
  admission,
  threshold,
  prefix,
  layers,
  baseShare,
}: PolicyOptions): Choice {
  return { policy, exponents, admission, threshold, prefixSeconds: prefix, scheme: layers, baseShare };
}

export function declarations(): [Name, Declaration<unknown>][] {
  return Object.entries(DECLARATIONS) as [Name, Declaration<unknown>][];
}

/** Spells a setting's name as its flag or key: `maxAge` becomes `max-age`. */
export function spell(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

/** Only root can write to /run, so other users get a socket in their runtime directory or in /tmp. */
export function defaultAdminSocket(): string {
  const user = process.geteuid?.() ?? 0;
  if (user === 0) return DEFAULT_ADMIN_SOCKET;
  return process.env.XDG_RUNTIME_DIR ? `${process.env.XDG_RUNTIME_DIR}/ramreel.sock` : `/tmp/ramreel-${user}.sock`;
}
