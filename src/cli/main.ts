#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command } from 'commander';
import { adminCommands } from './admin-commands.js';
import { dsmccCommand } from './dsmcc/command.js';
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
for (const command of [...adminCommands(), simulateCommand(), dsmccCommand()]) program.addCommand(command);

try {
  await program.parseAsync();
} catch (error) {
  console.error(`ramreel: ${error instanceof Error ? error.message : String(error)}`);
  process.exit(1);
}
