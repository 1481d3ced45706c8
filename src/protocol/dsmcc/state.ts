/** What a server allows a viewer to do next. `dsmcc serve` and the gateway both follow it, so a hit answers alike. */
import type { Ack, Command } from './messages.js';

export type State = 'unselected' | 'stopped' | 'playing' | 'paused';

/** Fast play runs at this many times normal speed. The standard gives no factor. */
export const FAST_FACTOR = 8;

/** The error ack trails the last datagram by this much, so that it does not overtake it. */
export const END_OF_FILE_DELAY_MS = 100;

const TRANSITIONS: Record<State, Partial<Record<Command['type'], State>>> = {
  unselected: { select: 'stopped' },
  stopped: { select: 'stopped', play: 'playing', stop: 'stopped', jump: 'stopped' },
  playing: { select: 'stopped', play: 'playing', stop: 'stopped', pause: 'paused' },
  paused: { select: 'stopped', play: 'playing', stop: 'stopped', resume: 'playing' },
};

/**
 * The state after a command, or undefined if it is refused and nothing changes. Two moves are the caller's: a select
 * that fails leads to `unselected`, and a play that runs out leads to `stopped`.
 */
export function nextState(state: State, command: Command['type']): State | undefined {
  return TRANSITIONS[state][command];
}

export function refusalOf(command: Command['type']): Ack {
  return command === 'select' ? { type: 'select-ack', accepted: false } : { type: 'retrieval-ack', accepted: false };
}
