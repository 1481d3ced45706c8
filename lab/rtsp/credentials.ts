import { createHash } from 'node:crypto';

export interface Credentials {
  user: string;
  password: string;
}

function md5(...parts: string[]): string {
  return createHash('md5').update(parts.join(':')).digest('hex');
}

export function basicAuthorization({ user, password }: Credentials): string {
  return `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`;
}

/** Answers a WWW-Authenticate challenge, Basic or Digest. */
export function authorization(challenge: string, credentials: Credentials, method: string, uri: string): string {
  const digest = /^Digest .*/m.exec(challenge)?.[0];
  if (!digest) return basicAuthorization(credentials);
  const field = (name: string): string => new RegExp(`${name}="([^"]*)"`).exec(digest)?.[1] ?? '';
  const [realm, nonce] = [field('realm'), field('nonce')];
  const response = md5(md5(credentials.user, realm, credentials.password), nonce, md5(method, uri));
  const fields = Object.entries({ username: credentials.user, realm, nonce, uri, response });
  return `Digest ${fields.map(([name, value]) => `${name}="${value}"`).join(', ')}`;
}
