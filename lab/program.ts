import { type ChildProcess, spawn } from 'node:child_process';
import { nowSeconds, until } from './wait.js';

const STOP_PATIENCE_MS = 10_000;

export interface Outcome {
  status: number | null;
  signal: NodeJS.Signals | null;
  stdout: string;
  stderr: string;
}

export interface ProgramOptions {
  /** Words that go before the command, such as those that enter a namespace. */
  prefix?: string[];
  /** Opens Node's message channel, which can carry sockets. */
  ipc?: boolean;
}

/** A child process whose output is kept, and which the kernel kills if this process dies. */
export class Program {
  readonly child: ChildProcess;
  readonly ended: Promise<Outcome>;
  readonly startedAtSeconds = nowSeconds();
  stdout = '';
  stderr = '';
  running = true;
  /** The process that has taken the program over. It has the same output, so the program runs until that one ends. */
  private heir: { readonly pid: number; readonly reaper: ChildProcess } | undefined;

  constructor(
    readonly command: string[],
    { prefix = [], ipc = false }: ProgramOptions = {},
  ) {
    // Entering a user namespace clears the parent-death signal, so it is set last.
    // tap puts its loaders into NODE_OPTIONS for every child, which makes each start several times slower, as extra
    // certificates do.
    const surroundings = ['setpriv', '--pdeathsig', 'KILL', 'env', '-u', 'NODE_OPTIONS', '-u', 'NODE_EXTRA_CA_CERTS'];
    const [file, ...words] = [...prefix, ...surroundings, ...command] as [string, ...string[]];
    this.child = spawn(file, words, { stdio: ipc ? ['pipe', 'pipe', 'pipe', 'ipc'] : 'pipe' });
    this.child.stdout?.setEncoding('utf8').on('data', (text: string) => (this.stdout += text));
    this.child.stderr?.setEncoding('utf8').on('data', (text: string) => (this.stderr += text));
    this.child.on('error', (error) => (this.stderr += `${error.message}\n`));
    this.ended = new Promise((resolve) => {
      this.child.on('close', (status, signal) => {
        this.running = false;
        this.heir?.reaper.kill('SIGKILL');
        resolve({ status, signal, stdout: this.stdout, stderr: this.stderr });
      });
    });
  }

  get pid(): number {
    if (this.child.pid === undefined) throw this.failure('did not start');
    return this.heir?.pid ?? this.child.pid;
  }

  /** The kernel does not kill a grandchild when this process dies, so a shell waits to do that. */
  passTo(pid: number): void {
    this.heir?.reaper.kill('SIGKILL');
    this.heir = {
      pid,
      reaper: spawn('sh', ['-c', `read -r _; kill -9 ${pid}`], { stdio: ['pipe', 'ignore', 'ignore'] }),
    };
  }

  signal(signal: NodeJS.Signals): void {
    this.child.kill(signal);
    try {
      if (this.heir && this.running) process.kill(this.heir.pid, signal);
    } catch {
      // It has just ended.
    }
  }

  /** Waits for the program to print something, and fails at once if it ends first. */
  async printed(pattern: RegExp, stream: 'stdout' | 'stderr' = 'stdout'): Promise<void> {
    await until(`${this.command.join(' ')} to print ${String(pattern)}`, () => {
      if (pattern.test(this[stream])) return true;
      if (!this.running) throw this.failure(`ended before it printed ${String(pattern)}`);
      return false;
    });
  }

  /** The standard output of a program that must succeed. */
  async output(): Promise<string> {
    const { status, signal } = await this.ended;
    if (status !== 0) throw this.failure(`ended with ${signal ?? `status ${String(status)}`}`);
    return this.stdout;
  }

  /** Signals the program and waits for its end. One that will not end is killed. */
  async stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<Outcome> {
    this.signal(signal);
    const timer = setTimeout(() => this.signal('SIGKILL'), STOP_PATIENCE_MS);
    const outcome = await this.ended;
    clearTimeout(timer);
    return outcome;
  }

  private failure(what: string): Error {
    return new Error(`${this.command.join(' ')} ${what}\n${this.stderr}`.trimEnd());
  }
}

/** Runs a command that must succeed, outside the lab's namespaces, and returns its standard output. */
export function run(...command: string[]): Promise<string> {
  return new Program(command).output();
}

/** The command that runs a TypeScript file. */
export function typescript(file: string): string[] {
  return [process.execPath, '--import', import.meta.resolve('tsx'), file];
}
