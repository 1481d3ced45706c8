#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command } from 'commander';
import { adminCommands } from './admin/commands.js';
import { captureCommands } from './capture/commands.js';
import { dsmccCommand } from './dsmcc/command.js';
import { EXIT, fail } from './failure.js';
import { daemonOptions, type Flags, type Mode } from './options.js';
import { simulateCommand } from './simulate/command.js';

const { version, description } = createRequire(import.meta.url)('../../package.json') as Record<
  'version' | 'description',
  string
>;

const program = new Command('ramreel').description(description).version(version);
const MODES: Record<Mode, string> = {
  gateway: 'cache RTSP and DSM-CC video that is routed between two interfaces',
  proxy: 'cache RTSP video as a reverse proxy, with no privileges',
};
for (const [mode, about] of Object.entries(MODES) as [Mode, string][]) {
  const command = program.command(mode).description(about);
  for (const option of daemonOptions(mode)) command.addOption(option);
  command.action(async (flags: Flags) => {
    // Loaded here, so that the other commands start quickly.
    const { runDaemon } = await import('./daemon.js');
    await runDaemon(mode, flags, version);
    // An origin that no longer answers must not keep the process.
    process.exit();
  });
}
const doctor = program
  .command('doctor')
  .description("check this machine for a gateway, and say how to mend it; give the gateway's own flags");
for (const option of daemonOptions('gateway')) doctor.addOption(option);
doctor.action(async (flags: Flags) => (await import('./doctor.js')).runDoctor(flags));
for (const command of [...adminCommands(), ...captureCommands(), simulateCommand(), dsmccCommand()])
  program.addCommand(command);

function endOnMisuse(command: Command): void {
  command.exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : EXIT.usage));
  command.commands.forEach(endOnMisuse);
}
endOnMisuse(program);
program.addHelpText(
  'after',
  '\nThe exit status is 1 for a failure, 2 for a wrong command line, and 3 if the daemon cannot be reached.',
);
// A reader that has seen enough, such as `head`, closes the pipe. A daemon and a player have more to do then.
if (!['gateway', 'proxy', 'dsmcc'].includes(process.argv[2] ?? '')) process.stdout.on('error', () => process.exit());

await program.parseAsync().catch((error: unknown) => fail(error, process.argv.includes('--json')));
