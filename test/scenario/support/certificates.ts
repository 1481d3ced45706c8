import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Lab } from '../../../lab/lab.js';
import { run } from '../../../lab/program.js';

export async function makeCertificate(lab: Lab, name: string, address: string) {
  const [cert, key, both] = ['crt', 'key', 'pem'].map((kind) => join(lab.directory, `${name}.${kind}`)) as [
    string,
    string,
    string,
  ];
  const subject = ['-subj', `/CN=${name}`, '-addext', `subjectAltName=IP:${address}`];
  await run(
    'openssl',
    ...'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes'.split(' '),
    ...subject,
    '-keyout',
    key,
    '-out',
    cert,
  );
  await writeFile(both, Buffer.concat([await readFile(cert), await readFile(key)]));
  return { cert, key, both };
}
