// Runs on the gateway. Fills a store with copies of one Transport Stream, then replays them unpaced until it is killed.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { setImmediate } from 'node:timers/promises';
import { formatRtp } from '../../lab/rtsp/rtp.js';
import { Cursor } from '../../src/dataplane/cursor.js';
import { Dataplane } from '../../src/dataplane/dataplane.js';
import { Inlet } from '../../src/dataplane/inlet.js';
import type { Endpoint, Format } from '../../src/dataplane/native.js';
import { sum, times } from '../support/figures.js';
import type { Audience } from '../support/sink.js';

export interface Orders {
  storePath: string;
  storeBytes: number;
  packetPort: boolean;
  clip: { file: string; seconds: number };
  payloadBytes: number;
  origin: Endpoint;
  audience: Audience;
}

/** Printed as one line of JSON once every viewer is playing. */
export interface Stock {
  payloadBytes: number;
  usedBytes: number;
}

const FORMAT: Format = { codec: 'system', clockRate: 90_000, parametersInBand: false };
const LOOPBACK = '127.0.0.1';
const INLET_PORT = 5004;
/** Few enough for a socket's default buffer, which is all there is without root. */
const DATAGRAMS_IN_FLIGHT = 64;
const MP2T = 33;

const orders = JSON.parse(process.argv[2] ?? '') as Orders;
const dataplane = new Dataplane(orders, (error) => {
  throw error;
});

/** Records a title as a miss does: from a socket, through an inlet. */
async function record(bitstream: number, datagrams: Buffer[]): Promise<void> {
  const source = createSocket('udp4');
  source.connect(INLET_PORT, LOOPBACK);
  await once(source, 'connect');
  const ends = { remote: source.address(), local: source.remoteAddress() };
  const inlet = new Inlet(dataplane, { leg: ends, rtp: true }, () => undefined);
  inlet.record({ fill: bitstream, track: { bitstream, format: FORMAT }, start: 0, first: true, live: false });

  let expected = dataplane.traffic().receivedPackets;
  for (let at = 0; at < datagrams.length; at += DATAGRAMS_IN_FLIGHT) {
    const batch = datagrams.slice(at, at + DATAGRAMS_IN_FLIGHT);
    for (const datagram of batch) source.send(datagram);
    expected += batch.length;
    while (dataplane.traffic().receivedPackets < expected) await setImmediate();
  }
  inlet.end();
  inlet.close();
  source.close();
  const [run] = dataplane.store.runs({ bitstream, format: FORMAT });
  if (!run?.first || !run.last) throw new Error(`title ${bitstream} was not recorded whole`);
}

/** Returns the payload bytes of each title. */
async function fillStore(): Promise<number[]> {
  const { payloadBytes } = orders;
  const stream = await readFile(orders.clip.file);
  const datagrams = times(Math.floor(stream.length / payloadBytes), (sequence) => {
    const payload = stream.subarray(sequence * payloadBytes, (sequence + 1) * payloadBytes);
    return formatRtp({ payloadType: MP2T, marker: false, sequence, timestamp: 0, ssrc: 1, payload });
  });
  const titles: number[] = [];
  do {
    await record(titles.length + 1, datagrams);
    titles.push(datagrams.length * payloadBytes);
  } while (dataplane.store.usage().usableBytes > dataplane.store.bytes(1) + dataplane.store.usage().blockLimitBytes);
  return titles;
}

/** Puts a viewer in its place. It starts again from the beginning whenever its title ends. */
function seat(index: number, titles: number): () => void {
  const { address, firstPort, viewers } = orders.audience;
  const rtp = { ssrc: index, sequence: 0, timestamp: 0 };
  const lane = { format: FORMAT, media: { local: orders.origin, remote: { address, port: firstPort + index } }, rtp };
  const place = (index / viewers) * titles;
  const seek = (from: number): void => {
    const found = cursor.seek({ bitstreams: [Math.floor(place) + 1], from, scale: 1 });
    if (found === undefined) throw new Error(`viewer ${index} found no way in at ${from} s`);
  };
  const play = (): void => cursor.play({ pace: Infinity, fastSeconds: 0, fastFactor: 1 });
  const cursor = new Cursor(dataplane, [lane], ({ kind }) => {
    if (kind !== 'ended') throw new Error(`viewer ${index} was ${kind}`);
    seek(0);
    play();
  });
  seek((place % 1) * orders.clip.seconds);
  return play;
}

const titles = await fillStore();
const stock: Stock = { payloadBytes: sum(titles), usedBytes: dataplane.store.usage().usedBytes };
for (const play of times(orders.audience.viewers, (index) => seat(index, titles.length))) play();
console.log(JSON.stringify(stock));
