// Gets a Transport Stream into a store quickly, by the way that a title comes over TCP.
import { closeSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { Socket } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { formatFrame } from '../../lab/rtsp/message.js';
import { formatRtp } from '../../lab/rtsp/rtp.js';
import { Conduit } from '../../src/dataplane/conduit.js';
import type { Dataplane } from '../../src/dataplane/dataplane.js';
import { Inlet } from '../../src/dataplane/inlet.js';
import { addon } from '../../src/dataplane/native.js';
import type { Format } from '../../src/dataplane/store.js';
import { times } from '../support/figures.js';

export const FORMAT: Format = { codec: 'system', clockRate: 90_000, parametersInBand: false };
const MP2T = 33;

/** The file as interleaved RTP on channel 0. */
export async function framesOf(file: string, payloadBytes: number): Promise<Buffer[]> {
  const stream = await readFile(file);
  return times(Math.floor(stream.length / payloadBytes), (sequence) => {
    const payload = stream.subarray(sequence * payloadBytes, (sequence + 1) * payloadBytes);
    return formatFrame(0, formatRtp({ payloadType: MP2T, marker: false, sequence, timestamp: 0, ssrc: 1, payload }));
  });
}

/** Fills the store with copies, whose bitstream ids count from 1. Returns how many, and the payload bytes of each. */
export async function stock(dataplane: Dataplane, file: string, payloadBytes: number): Promise<[number, number]> {
  const frames = await framesOf(file, payloadBytes);
  const whole = Buffer.concat(frames);
  const [near, far] = addon().socketPair();
  const [source, conduit] = [new Socket({ fd: near }), new Conduit(dataplane, far, Buffer.alloc(0))];
  closeSync(far);
  const inlet = new Inlet(dataplane, { leg: { conduit: conduit.handle, channel: 0 }, rtp: true }, () => undefined);
  const { store } = dataplane;
  let bitstream = 0;
  do {
    const track = { bitstream: ++bitstream, format: FORMAT };
    inlet.record({ fill: bitstream, track, start: 0, first: true, live: false });
    await new Promise((written) => source.write(whole, written));
    while (dataplane.traffic().receivedPackets < bitstream * frames.length) await setImmediate();
    inlet.end();
    if (!store.runs(track).some(({ first, last }) => first && last)) throw new Error('a title was not recorded whole');
  } while (store.usage().usableBytes > store.bytes(1) + store.usage().blockLimitBytes);
  inlet.close();
  conduit.destroy();
  source.destroy();
  return [bitstream, frames.length * payloadBytes];
}
