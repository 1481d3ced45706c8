import { cut, parseParameters, parseUnsigned, trimBlanks } from '../text.js';

export const MAX_SESSION_ID_BYTES = 256;
export const DEFAULT_TIMEOUT_SECONDS = 60;
/** A longer timeout is read as this one, which also keeps it within what a timer can count. */
export const MAX_TIMEOUT_SECONDS = 24 * 3600;

export interface SessionHeader {
  readonly id: string;
  readonly timeoutSeconds: number;
}

/** Undefined if the header is absent or has no usable id. A timeout that is missing, zero or junk is the default. */
export function parseSession(header: string | undefined): SessionHeader | undefined {
  const [first, parameters = ''] = cut(header ?? '', ';');
  const id = trimBlanks(first);
  if (id === '' || id.length > MAX_SESSION_ID_BYTES) return undefined;
  const timeout = parseUnsigned(parseParameters(parameters, ';').get('timeout'), Infinity) ?? 0;
  return { id, timeoutSeconds: timeout === 0 ? DEFAULT_TIMEOUT_SECONDS : Math.min(timeout, MAX_TIMEOUT_SECONDS) };
}

/** Requests carry the id alone. */
export function formatSession({ id, timeoutSeconds }: { id: string; timeoutSeconds?: number }): string {
  return timeoutSeconds === undefined ? id : `${id};timeout=${timeoutSeconds}`;
}
