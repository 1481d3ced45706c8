import { type Program, run } from '../program.js';
import { sleep } from '../wait.js';
import type { Namespace } from './namespace.js';

const BUFFER_MIB = 32;
// The kernel hands dumpcap a part-filled buffer only after 250 ms.
const DRAIN_SECONDS = 0.6;

const PREFERENCES = ['ip.check_checksum:TRUE', 'udp.check_checksum:TRUE', 'tcp.check_checksum:TRUE'];

/** The packets that crossed one interface, as Wireshark understands them. */
export class Capture {
  private constructor(
    readonly file: string,
    private readonly dumpcap: Program,
  ) {}

  static async start(namespace: Namespace, device: string, file: string): Promise<Capture> {
    const dumpcap = namespace.spawn(['dumpcap', '-q', '-P', '-B', String(BUFFER_MIB), '-i', device, '-w', file]);
    await dumpcap.printed(/^File: /m, 'stderr');
    return new Capture(file, dumpcap);
  }

  async stop(): Promise<void> {
    await sleep(DRAIN_SECONDS);
    await this.dumpcap.stop('SIGINT');
    await this.dumpcap.output();
  }

  /** One row for each packet that matches a display filter, with the named fields ('' where it has none). */
  async rows<Field extends string>(filter: string, fields: Field[]): Promise<Record<Field, string>[]> {
    const options = [...PREFERENCES.flatMap((each) => ['-o', each]), ...fields.flatMap((each) => ['-e', each])];
    const text = await run('tshark', '-n', '-r', this.file, '-Y', filter, '-T', 'fields', ...options);
    return text
      .split('\n')
      .slice(0, -1)
      .map((line) => {
        const values = line.split('\t');
        return Object.fromEntries(fields.map((field, index) => [field, values[index]])) as Record<Field, string>;
      });
  }

  async count(filter: string): Promise<number> {
    return (await this.rows(filter, ['frame.number'])).length;
  }
}
