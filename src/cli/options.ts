/** Builds Commander's options from the declarations and parsers in `config/`. */
import { existsSync } from 'node:fs';
import { Command, InvalidArgumentError, Option } from 'commander';
import { defaultAdminSocket, type Mode, SERVICE_ADMIN_SOCKET, spell } from '../config/options.js';
import { type Declaration, DEFAULT_ADMIN_SOCKET, TOPICS } from '../config/declarations.js';
import { InvalidValueError, type Parse } from '../config/values.js';

export interface AdminFlags {
  readonly admin: string;
  readonly json?: boolean;
}

/** Wraps a parser so that Commander reports a bad value as a usage error that names the flag. */
export function argParser<Value>(parse: Parse<Value>): Parse<Value> {
  return (text) => {
    try {
      return parse(text);
    } catch (error) {
      throw error instanceof InvalidValueError ? new InvalidArgumentError(error.message) : error;
    }
  };
}

/** Creates a command that talks to a running daemon, with the flags of `AdminFlags`. */
export function adminCommand(name: string, description: string): Command {
  const socket = [defaultAdminSocket(), SERVICE_ADMIN_SOCKET].find((path) => existsSync(path)) ?? DEFAULT_ADMIN_SOCKET;
  return new Command(name)
    .description(description)
    .option('--admin <socket>', "the daemon's admin socket", socket)
    .option('--json', 'print JSON');
}

const COMMON = 'What most people need:';

/** It has no Commander default, so that a flag that is left out can come from the configuration file. */
function optionOf(name: string, { unit, help, parse, byDefault, list }: Declaration<unknown>): Option {
  if (unit === undefined) return new Option(`--${spell(name)}`, help);
  const about = byDefault === undefined ? help : `${help} (default: ${byDefault})`;
  return new Option(`--${spell(name)} <${unit}>`, about).argParser((text, earlier: unknown) => {
    const value = argParser(parse)(text);
    return list ? [earlier ?? [], value].flat() : value;
  });
}

/** The flags of a gateway, of a proxy, or of both. Those that most people need come first. */
export function daemonOptions(...modes: Mode[]): Option[] {
  const declared = Object.entries<Record<string, Declaration<unknown>>>(TOPICS).flatMap(([topic, settings]) =>
    Object.entries(settings)
      .filter(([, { only }]) => only === undefined || modes.includes(only))
      .map(([name, declaration]) => optionOf(name, declaration).helpGroup(declaration.common ? COMMON : `${topic}:`)),
  );
  const origin = new Option(
    '--origin <[path=]url>',
    'an RTSP server to serve, at the root or under a path; may be repeated',
  );
  const common = [
    ...(modes.includes('proxy') ? [origin.argParser((text, earlier?: string[]) => [...(earlier ?? []), text])] : []),
    ...declared.filter(({ helpGroupHeading }) => helpGroupHeading === COMMON),
    new Option('--config <file>', 'a YAML file of these settings, and of rules for origins; flags override it'),
  ];
  return [
    ...common.map((option) => option.helpGroup(COMMON)),
    ...declared.filter((option) => !common.includes(option)),
    new Option('--json', 'print JSON, and log in JSON on a terminal too'),
  ];
}
