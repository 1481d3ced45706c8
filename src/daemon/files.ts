/** The daemon's files beside the store. */
import { openSync } from 'node:fs';
import type { Logger } from 'pino';
import { Disk } from '../cache/disk/disk.js';
import { DiskRefusal } from '../cache/disk/files.js';
import { OperatorError } from '../base/error.js';
import { AccessLog } from '../telemetry/access-log.js';
import type { Options } from '../config/options.js';
import { causeOf, readTextFile } from '../base/text-file.js';

const SECRET_LENGTH = { least: 12, most: 1024 };

/** A disk that does not work leaves the daemon with RAM only. One that is someone else's stops it. */
export async function openDisk(
  { disk, diskSize }: Options,
  log: Logger,
  inheritedLock?: number,
): Promise<Disk | undefined> {
  if (disk === undefined) return undefined;
  try {
    return await Disk.open(
      disk,
      diskSize,
      (error) => log.error(`the disk tier in ${disk} is failing: ${causeOf(error)}`),
      inheritedLock,
    );
  } catch (cause) {
    if (cause instanceof DiskRefusal) {
      throw new OperatorError(
        `cannot use ${disk} as a disk tier: ${cause.message}.\nChoose another directory with --disk.`,
        { cause },
      );
    }
    log.error(`cannot use ${disk} as a disk tier, so there is only RAM: ${causeOf(cause)}`);
    return undefined;
  }
}

export function openAccessLog({ accessLog }: Options, log: Logger): AccessLog | undefined {
  try {
    return accessLog === undefined ? undefined : new AccessLog(openSync(accessLog, 'a', 0o600), log);
  } catch (cause) {
    throw new OperatorError(
      `cannot open the access log ${accessLog ?? ''}: ${causeOf(cause)}.\nChoose another file with --access-log.`,
      { cause },
    );
  }
}

export async function readSecret(path: string, least = SECRET_LENGTH.least): Promise<string> {
  const text = await readTextFile(path, 2 ** 20).catch((cause: unknown) => {
    throw new OperatorError(`cannot read ${path}: ${causeOf(cause)}.`, { cause });
  });
  const { most } = SECRET_LENGTH;
  const secret = text.trim();
  if (secret.length >= least && secret.length <= most && !secret.includes('\n')) return secret;
  throw new OperatorError(
    `${path} must hold one line of ${least} to ${most} characters.\nMake one with \`openssl rand -hex 16\`.`,
  );
}
