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
const MODES: Record<Mode, { readonly summary: string; readonly example: string }> = {
  gateway: {
    summary: 'cache the RTSP and DSM-CC video that this machine routes or bridges, unseen by players and servers',
    example: 'sudo ramreel gateway --lan eth1 --wan eth0 --memory 2G --dashboard 127.0.0.1:8080',
  },
  proxy: {
    summary: 'cache RTSP video as a reverse proxy, which needs no privileges',
    example: 'ramreel proxy --listen 0.0.0.0:8554 --origin rtsp://192.0.2.10/ --memory 2G',
  },
};

function daemonCommand(mode: Mode): Command {
  const { summary, example } = MODES[mode];
  const command = new Command(mode).description(summary).addHelpText('before', `Example:\n  ${example}\n`);
  for (const option of daemonOptions(mode)) command.addOption(option);
  return command.action(async (flags: Flags) => {
    // The daemon is loaded only now, so that the other commands start quickly.
    const { runDaemon } = await import('../daemon/daemon.js');
    await runDaemon(mode, flags, version);
    // Exit now, or a connection to an origin that no longer answers would keep the process alive.
    process.exit();
  });
}

const removeRules = new Command('remove-rules')
  .description('remove the nftables tables, routing rules and tc filters that a killed gateway has left')
  .action(async () => {
    const { removeLeftRules } = await import('../tools/remove-rules.js');
    await removeLeftRules();
  });

const { looking, acting } = adminCommands();
const GROUPS = {
  'Run the cache:': [daemonCommand('gateway'), daemonCommand('proxy'), doctorCommand()],
  'Look at a running daemon:': looking,
  'Change a running daemon:': acting,
  'Tools:': [...captureCommands(), simulateCommand(), dsmccCommand(), removeRules],
};
for (const [heading, commands] of Object.entries(GROUPS))
  for (const command of commands) program.addCommand(command.helpGroup(heading));
program.commandsGroup('Tools:').helpCommand(true);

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
