#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command } from 'commander';
import { adminCommands } from './admin-commands.js';
import { dsmccCommand } from './dsmcc/command.js';
import { type GatewayOptions, gatewayOptions } from './options.js';

const { version, description } = createRequire(import.meta.url)('../../package.json') as Record<
  'version' | 'description',
  string
>;

const program = new Command('ramreel').description(description).version(version);
const gateway = program
  .command('gateway')
  .description('cache RTSP and DSM-CC video that is routed between two interfaces');
for (const option of gatewayOptions()) gateway.addOption(option);
gateway.action(async (options: GatewayOptions) => {
  // Loaded here, so that the other commands start quickly.
  const { runGateway } = await import('./gateway.js');
  await runGateway(options, version);
  // An origin that no longer answers must not keep the process.
  process.exit();
});
for (const command of [...adminCommands(), dsmccCommand()]) program.addCommand(command);

try {
  await program.parseAsync();
} catch (error) {
  console.error(`ramreel: ${error instanceof Error ? error.message : String(error)}`);
  process.exit(1);
}
