// A Debian machine under systemd-nspawn, whose only network is the lab's router.
import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import type { Namespace } from '../../lab/network/namespace.js';
import { type Outcome, Program } from '../../lab/program.js';
import { until } from '../../lab/wait.js';

const PATH = '/usr/sbin:/usr/bin:/sbin:/bin';

async function initOf(nspawn: Program): Promise<number | undefined> {
  if (!nspawn.running) throw new Error(`the container has ended:\n${nspawn.stdout}${nspawn.stderr}`);
  const children = await readFile(`/proc/${nspawn.pid}/task/${nspawn.pid}/children`, 'utf8');
  for (const pid of children.match(/\d+/g) ?? [])
    if ((await readFile(`/proc/${pid}/comm`, 'utf8').catch(() => '')) === 'systemd\n') return Number(pid);
  return undefined;
}

export class Container {
  private readonly programs: Program[] = [];

  private constructor(
    private readonly nspawn: Program,
    private readonly initPid: number,
  ) {}

  static async boot(root: string, network: Namespace): Promise<Container> {
    const nspawn = new Program([
      ...['systemd-nspawn', '--boot', `--directory=${root}`, `--network-namespace-path=/proc/${network.pid}/ns/net`],
      ...[
        '--capability=CAP_NET_ADMIN',
        '--register=no',
        '--link-journal=no',
        '--resolv-conf=off',
        '--console=read-only',
      ],
      // Where this machine has no systemd, nothing can make a unit for the container.
      ...(existsSync('/run/systemd/system') ? [] : ['--keep-unit']),
    ]);
    try {
      const container = new Container(nspawn, await until('systemd to start', () => initOf(nspawn)));
      await until('the container to boot', async () =>
        /running|degraded/.test((await container.attempt('systemctl is-system-running')).stdout),
      );
      return container;
    } catch (error) {
      await nspawn.stop();
      throw error;
    }
  }

  /** Starts a line of shell as root. */
  spawn(line: string): Program {
    const environment = ['env', '-i', `PATH=${PATH}`, 'DEBIAN_FRONTEND=noninteractive'];
    const program = new Program(['nsenter', `--target=${this.initPid}`, '--all', ...environment, 'sh', '-ec', line]);
    this.programs.push(program);
    return program;
  }

  attempt(line: string): Promise<Outcome> {
    return this.spawn(line).ended;
  }

  /** Runs a line that must succeed, and returns all that it printed. */
  async run(line: string): Promise<string> {
    const { status, stdout, stderr } = await this.attempt(line);
    if (status !== 0) throw new Error(`${line} ended with status ${status}\n${stdout}${stderr}`);
    return (stdout + stderr).trim();
  }

  async shutDown(): Promise<void> {
    // systemd stops every process before it kills them, and nsenter then stops too and never collects its child.
    for (const program of this.programs) program.signal('SIGKILL');
    await this.nspawn.stop();
  }
}
