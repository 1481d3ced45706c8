import { createHash } from 'node:crypto';
import { cut, parseParameter, parseParameters, quote, splitUnquoted, trimBlanks } from '../text.js';

export const MAX_CHALLENGES = 16;
const IDENTITY_HEX_DIGITS = 32;

const DIGEST_HASHES = new Map([
  ['SHA-256', 'sha256'],
  ['MD5', 'md5'],
]);

function hash(algorithm: string, ...fields: string[]): string {
  return createHash(algorithm).update(fields.join(':'), 'latin1').digest('hex');
}

export interface Credential {
  readonly scheme: 'basic' | 'digest' | 'other';
  /**
   * The same for each request of one user, and safe to log: no password goes into it. It says who the viewer claims
   * to be. Only the origin's answer shows that the claim is true.
   */
  readonly identity: string;
}

/** Reads an Authorization header. Undefined if it is absent or empty. */
export function parseCredential(header: string | undefined): Credential | undefined {
  const [word, rest = ''] = cut(trimBlanks(header ?? ''), ' ');
  const name = word.toLowerCase();
  if (name === '') return undefined;
  const identify = (...fields: unknown[]): string =>
    hash('sha256', name, JSON.stringify(fields)).slice(0, IDENTITY_HEX_DIGITS);
  if (name === 'basic') {
    const [user] = cut(Buffer.from(rest, 'base64').toString('latin1'), ':');
    return { scheme: name, identity: identify(user) };
  }
  if (name === 'digest') {
    const parameters = parseParameters(rest, ',');
    return { scheme: name, identity: identify(parameters.get('username'), parameters.get('realm')) };
  }
  return { scheme: 'other', identity: identify(word, trimBlanks(rest)) };
}

export interface Challenge {
  /** In lower case, as are the names of the parameters. */
  readonly scheme: string;
  readonly parameters: ReadonlyMap<string, string>;
}

/** Reads every WWW-Authenticate header of a response. One header may hold several challenges. */
export function parseChallenges(headers: readonly string[]): Challenge[] {
  const challenges: { scheme: string; parameters: Map<string, string> }[] = [];
  for (const part of headers.flatMap((header) => splitUnquoted(header, ','))) {
    const scheme = /^[\w-]+(?=$|[ \t]+[^= \t])/.exec(part)?.[0];
    if (scheme !== undefined) {
      if (challenges.length === MAX_CHALLENGES) break;
      challenges.push({ scheme: scheme.toLowerCase(), parameters: new Map() });
    }
    const [name, value] = parseParameter(part.slice(scheme?.length));
    if (name !== '') challenges.at(-1)?.parameters.set(name, value);
  }
  return challenges;
}

export interface Answer {
  readonly user: string;
  readonly password: string;
  readonly method: string;
  readonly url: string;
  /** Fresh random text, used if the challenge asks for `qop`. */
  readonly cnonce: string;
  /** How many requests have answered this challenge, this one included. The default is 1. */
  readonly nonceCount?: number;
}

/** Users and passwords come from the operator as Unicode, and go on the wire as UTF-8. */
function toWire(text: string): string {
  return Buffer.from(text).toString('latin1');
}

/** The proof of RFC 7616 that goes with the other fields of a Digest. Undefined for an algorithm that is not known. */
export function digestResponse(
  fields: ReadonlyMap<string, string>,
  { user, password }: Pick<Answer, 'user' | 'password'>,
  method: string,
): string | undefined {
  const field = (name: string): string => fields.get(name) ?? '';
  const named = (fields.get('algorithm') ?? 'MD5').toUpperCase();
  const hashName = DIGEST_HASHES.get(named.replace(/-SESS$/, ''));
  if (hashName === undefined) return undefined;
  const secret = hash(hashName, toWire(user), field('realm'), toWire(password));
  return hash(
    hashName,
    named.endsWith('-SESS') ? hash(hashName, secret, field('nonce'), field('cnonce')) : secret,
    field('nonce'),
    ...(fields.has('qop') ? [field('nc'), field('cnonce'), 'auth'] : []),
    hash(hashName, method, field('uri')),
  );
}

function answerDigest({ parameters }: Challenge, hashName: string, answer: Answer): string | undefined {
  const { method, url, cnonce, nonceCount = 1 } = answer;
  const user = toWire(answer.user);
  const [realm = '', nonce, qop, opaque, algorithm] = ['realm', 'nonce', 'qop', 'opaque', 'algorithm'].map((name) =>
    parameters.get(name),
  );
  const named = (algorithm ?? 'MD5').toUpperCase();
  if (nonce === undefined || DIGEST_HASHES.get(named.replace(/-SESS$/, '')) !== hashName) return undefined;
  if (qop !== undefined && !splitUnquoted(qop.toLowerCase(), ',').includes('auth')) return undefined;

  const perSession = named.endsWith('-SESS');
  const count = nonceCount.toString(16).padStart(8, '0');
  const all = new Map([...parameters, ['uri', url], ['nc', count], ['cnonce', cnonce]]);
  const response = digestResponse(all, answer, method) ?? '';
  const quoted = { username: user, realm, nonce, uri: url, response };
  const fields = Object.entries(quoted).map(([name, value]) => `${name}=${quote(value)}`);
  // Some cameras refuse an `algorithm` that they did not ask for.
  if (algorithm !== undefined) fields.push(`algorithm=${algorithm}`);
  if (opaque !== undefined) fields.push(`opaque=${quote(opaque)}`);
  if (qop !== undefined) fields.push('qop=auth', `nc=${count}`);
  if (qop !== undefined || perSession) fields.push(`cnonce=${quote(cnonce)}`);
  return `Digest ${fields.join(', ')}`;
}

/** The Authorization value for the strongest challenge that is supported, or undefined if none is. */
export function answerChallenges(challenges: readonly Challenge[], answer: Answer): string | undefined {
  const digests = challenges.filter(({ scheme }) => scheme === 'digest');
  for (const hashName of DIGEST_HASHES.values()) {
    for (const challenge of digests) {
      const value = answerDigest(challenge, hashName, answer);
      if (value !== undefined) return value;
    }
  }
  if (!challenges.some(({ scheme }) => scheme === 'basic')) return undefined;
  return `Basic ${Buffer.from(`${answer.user}:${answer.password}`).toString('base64')}`;
}
