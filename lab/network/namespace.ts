import { readFile } from 'node:fs/promises';
import { Program, type ProgramOptions } from '../program.js';
import { Sockets } from './sockets.js';

const IS_ROOT = process.geteuid?.() === 0;
// ip, nft and ethtool live where an ordinary user's PATH does not look.
const PATH = `${process.env.PATH ?? '/usr/bin:/bin'}:/usr/sbin:/sbin`;

export interface Counters {
  receivedBytes: number;
  receivedPackets: number;
  sentBytes: number;
  sentPackets: number;
}

/**
 * One machine of the lab: a network namespace with mounts of its own. It has no name, and lasts only as long as
 * the processes in it, so no kind of exit leaves it behind.
 */
export class Namespace {
  /** Sockets that live in this namespace and belong to this process. */
  readonly sockets = new Sockets(this);
  private readonly programs = new Set<Program>();

  private constructor(private readonly holder: Program) {}

  /** Without root, namespaces that are to be linked must share a user namespace: pass the first as `sibling`. */
  static async create(sibling?: Namespace): Promise<Namespace> {
    const unshare = ['unshare', '--net', '--mount'];
    const prefix = sibling ? [...sibling.enter(), ...unshare] : [...unshare, ...(IS_ROOT ? [] : ['--map-root-user'])];
    // A fresh sysfs lists this namespace's interfaces. Containers may forbid the mount; nothing here depends on it.
    const holder = new Program(['sh', '-c', 'mount -t sysfs sysfs /sys; echo held; exec cat'], { prefix });
    await holder.printed(/held/).catch((cause: unknown) => {
      const advice = 'Run this as root, or allow unprivileged user namespaces.';
      throw new Error(`cannot make a network namespace: ${holder.stderr.trim()}\n${advice}`, { cause });
    });
    return new Namespace(holder);
  }

  get pid(): number {
    return this.holder.pid;
  }

  spawn(command: string[], options: Pick<ProgramOptions, 'ipc'> = {}): Program {
    const program = new Program(command, { ...options, prefix: this.enter() });
    this.programs.add(program);
    void program.ended.then(() => this.programs.delete(program));
    return program;
  }

  /** Runs a command that must succeed, and returns its standard output. */
  run(...command: string[]): Promise<string> {
    return this.spawn(command).output();
  }

  /** Runs lines of shell, stopping at the first that fails. */
  script(lines: string[]): Promise<string> {
    return this.run('sh', '-ec', lines.join('\n'));
  }

  /** Where a path of this namespace's own mounts can be reached from outside. */
  outsidePath(path: string): string {
    return `/proc/${this.pid}/root${path}`;
  }

  async counters(device: string): Promise<Counters> {
    const table = await readFile(`/proc/${this.pid}/net/dev`, 'utf8');
    const row = table.split('\n').find((line) => line.trimStart().startsWith(`${device}:`));
    if (!row) throw new Error(`no interface named ${device}`);
    const columns = row.slice(row.indexOf(':') + 1).match(/\d+/g) ?? [];
    const column = (index: number): number => Number(columns[index]);
    return { receivedBytes: column(0), receivedPackets: column(1), sentBytes: column(8), sentPackets: column(9) };
  }

  async close(): Promise<void> {
    this.sockets.close();
    await Promise.all([...this.programs, this.holder].map((program) => program.stop('SIGKILL')));
  }

  private enter(): string[] {
    const user = IS_ROOT ? [] : ['--user', '--preserve-credentials'];
    const surroundings = ['env', `--chdir=${process.cwd()}`, `PATH=${PATH}`];
    return ['nsenter', `--target=${this.pid}`, ...user, '--net', '--mount', ...surroundings];
  }
}
