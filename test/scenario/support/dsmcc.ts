// What the DSM-CC stories share.
import { readFile } from 'node:fs/promises';
import type { Test } from 'tap';
import { Box } from '../../../lab/dsmcc/box.js';
import { Meddler } from '../../../lab/dsmcc/meddler.js';
import { DIRECT_PORT, serveFiles } from '../../../lab/dsmcc/server.js';
import type { Lab } from '../../../lab/lab.js';
import { makeClip, type Recipe } from '../../../lab/media/clips.js';
import { type Family, WAN } from '../../../lab/network/addresses.js';
import { DSMCC_PORT } from '../../../src/protocol/dsmcc/messages.js';

export const SHORT = { seconds: 3 };

export async function film(container: 'ps' | 'ts', wishes: Partial<Recipe> = {}) {
  const { file } = await makeClip({ container, codec: container === 'ps' ? 'mpeg2' : 'h264', ...wishes });
  return { file, bytes: await readFile(file) };
}

export function serverAt(family: Family = 4, host = 0, port = DSMCC_PORT) {
  return { address: WAN.host(host, family), port };
}

/** A daemon, and a server that can be reached both through it and directly. The files' ids count from 1. */
export async function meddledStage(lab: Lab, files: string[], family: Family = 4) {
  const [server, direct] = [serverAt(family), serverAt(family, 0, DIRECT_PORT)];
  const [daemon, meddler, program] = await Promise.all([
    lab.startDaemon(),
    Meddler.start(lab, server, direct),
    serveFiles(lab, direct, files),
  ]);
  const box = (address?: string) => Box.open(lab, server, address);
  return { daemon, meddler, program, server, direct, box, directBox: () => Box.open(lab, direct) };
}

export function sameBytes(t: Test, found: Buffer, wanted: Buffer, what: string) {
  const firstWrongByte = found.equals(wanted) ? -1 : found.findIndex((byte, at) => byte !== wanted[at]);
  t.same({ bytes: found.length, firstWrongByte }, { bytes: wanted.length, firstWrongByte: -1 }, what);
}
