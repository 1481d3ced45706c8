/** The flags and output of `ramreel doctor`. */
import { Command } from 'commander';
import { formatTable } from '../base/format.js';
import type { Flags } from '../config/options.js';
import { InvalidValueError } from '../config/values.js';
import { type Group, parseGroup, parseGroupUrl } from '../protocol/group.js';
import { EXIT } from './failure.js';
import { argParser, daemonOptions } from './options.js';

const SHOWN_FLAGS = ['lan', 'wan', 'listen', 'origin', 'memory', 'multicast-in', 'config', 'json'];

async function doctor(flags: Flags & { readonly group?: readonly Group[] }): Promise<void> {
  // The checks are loaded only now, so that the other commands start quickly.
  const { diagnose } = await import('../tools/doctor.js');
  const findings = await diagnose(flags, flags.group ?? []);
  const rows = findings.flatMap(({ check, result, found, mend }) => [
    [result, check, found],
    ...(mend?.split('\n').map((line) => ['', '', line]) ?? []),
  ]);
  console.log(flags.json ? JSON.stringify(findings, undefined, 2) : formatTable(rows));
  if (findings.some(({ result }) => result === 'problem')) process.exitCode = EXIT.failed;
}

function parseTrialGroup(text: string): Group {
  const group = parseGroup(text) ?? parseGroupUrl(text);
  if (!group)
    throw new InvalidValueError('Give a multicast channel such as 239.1.1.1:5000 or 192.0.2.9@232.1.1.1:5000.');
  return group;
}

export function doctorCommand(): Command {
  const command = new Command('doctor').description(
    'try what a gateway or a proxy needs, and say how to mend what fails; give it the same flags',
  );
  command.option(
    '--group <group:port>',
    'try only this multicast channel, on --multicast-in, and say why if nothing arrives; may be repeated',
    (text, earlier?: Group[]) => [...(earlier ?? []), argParser(parseTrialGroup)(text)],
  );
  for (const option of daemonOptions('gateway', 'proxy'))
    command.addOption(option.hideHelp(!SHOWN_FLAGS.includes(option.name())).helpGroup('Options:'));
  return command.action(doctor);
}
