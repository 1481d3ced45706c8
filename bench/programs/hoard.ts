// Takes a store that holds one warmed title. It adds one title full of holes, and tiny ones until there are as many as asked.
import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { formatMetadata, parseMetadata } from '../../src/cache/metadata.js';
import { Conduit } from '../../src/dataplane/conduit.js';
import { Dataplane } from '../../src/dataplane/dataplane.js';
import { Inlet } from '../../src/dataplane/inlet.js';
import { addon } from '../../src/dataplane/native.js';
import { FORMAT, framesOf } from './stock.js';

/** The title with holes begins with this many packets that have none, so that a play of it starts as a hit. */
const WHOLE_PACKETS = 9000;
const PACKETS_PER_HOLE = 4;

const [storePath = '', storeBytes, file = '', titles, holes] = process.argv.slice(2);
const dataplane = new Dataplane({ storePath, storeBytes: Number(storeBytes), packetPort: false }, (error) => {
  throw error;
});
const { store } = dataplane;
const model = parseMetadata(store.inheritance().notes[0]?.text ?? '');
if (!model) throw new Error('the store holds no title to copy');

const name = (id: number, suffix: string): void => {
  const identity = { ...model.identity, key: model.identity.key + suffix, url: model.identity.url + suffix };
  const metadata = { ...model, identity, uid: id.toString(16).padStart(32, '0'), bitstreams: [id] };
  if (!store.keepMetadata(id, Buffer.from(formatMetadata(metadata)))) throw new Error('the store is full');
};

const [near, far] = addon().socketPair();
const [source, conduit] = [new Socket({ fd: near }), new Conduit(dataplane, far, Buffer.alloc(0))];
closeSync(far);
const inlet = new Inlet(dataplane, { leg: { conduit: conduit.handle, channel: 0 }, rtp: true }, () => undefined);

async function record(id: number, frames: Buffer[]): Promise<void> {
  const wanted = dataplane.traffic().receivedPackets + frames.length;
  inlet.record({ fill: id, track: { bitstream: id, format: FORMAT }, start: 0, first: true, live: false });
  source.write(Buffer.concat(frames));
  while (dataplane.traffic().receivedPackets < wanted) await setImmediate();
  inlet.end();
}

const frames = await framesOf(file, 3 * 188);
const lastHole = WHOLE_PACKETS + PACKETS_PER_HOLE * Number(holes);
await record(
  2,
  frames.filter((_, at) => at < WHOLE_PACKETS || at > lastHole || at % PACKETS_PER_HOLE !== 0),
);
name(2, '-holes');
for (let id = 3; id <= Number(titles); id++) {
  await record(id, frames.slice(0, 1));
  name(id, `-${id}`);
}
console.log(store.runs({ bitstream: 2, format: FORMAT }).length - 1);
dataplane.close();
process.exit();
