#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command } from 'commander';
import type { Flags, Mode } from '../config/options.js';
import { adminCommands } from './admin/commands.js';
import { captureCommands } from './capture.js';
import { doctorCommand } from './doctor.js';
import { dsmccCommand } from './dsmcc/command.js';
import { EXIT, fail } from './failure.js';
import { daemonOptions } from './options.js';
import { simulateCommand } from './simulate.js';

const { version, description } = createRequire(import.meta.url)('../../package.json') as Record<
  'version' | 'description',
  string
>;

const program = new Command('ramreel').description(description).version(version);
const MODES: Record<Mode, string> = {
  gateway: 'cache RTSP and DSM-CC video that is routed between two interfaces',
  proxy: 'cache RTSP video as a reverse proxy, with no privileges',
};
for (const [mode, summary] of Object.entries(MODES) as [Mode, string][]) {
  const command = program.command(mode).description(summary);
  for (const option of daemonOptions(mode)) command.addOption(option);
  command.action(async (flags: Flags) => {
    // The daemon is loaded only now, so that the other commands start quickly.
    const { runDaemon } = await import('../daemon/daemon.js');
    await runDaemon(mode, flags, version);
    // Exit now, or a connection to an origin that no longer answers would keep the process alive.
    process.exit();
  });
}
program
  .command('remove-rules')
  .description('remove the nftables tables, routing rules and tc filters that a killed gateway has left')
  .action(async () => {
    const { isLocked, lockNamespace } = await import('../intercept/lock.js');
    const { uninstall } = await import('../intercept/installation.js');
    if (await isLocked())
      throw new Error('a gateway is running, and needs its rules.\nIt removes them when you stop it.');
    // No gateway may start meanwhile.
    await lockNamespace();
    await uninstall();
  });
for (const command of [doctorCommand(), ...adminCommands(), ...captureCommands(), simulateCommand(), dsmccCommand()])
  program.addCommand(command);

function exitOnUsageError(command: Command): void {
  command.exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : EXIT.usage));
  command.commands.forEach(exitOnUsageError);
}
exitOnUsageError(program);
program.addHelpText(
  'after',
  '\nThe exit status is 1 for a failure, 2 for a wrong command line, and 3 if the daemon cannot be reached.',
);
// A reader such as `head` may close the pipe early. That ends every command but the daemon and the DSM-CC tools.
if (!['gateway', 'proxy', 'dsmcc'].includes(process.argv[2] ?? '')) process.stdout.on('error', () => process.exit());

await program.parseAsync().catch((error: unknown) => fail(error, process.argv.includes('--json')));
