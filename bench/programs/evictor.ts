// Adopts a full store, evicts from it as the daemon would, and prints how long each took.
import { Books } from '../../src/cache/books.js';
import { Catalogue } from '../../src/cache/catalogue.js';
import { inherit } from '../../src/cache/inherit.js';
import { Ledger } from '../../src/cache/ledger.js';
import { Room } from '../../src/cache/room.js';
import { loadConfiguration } from '../../src/cli/config/load.js';
import { Dataplane } from '../../src/dataplane/dataplane.js';

const EVICTED_BYTES = 80 * 2 ** 20;

const [storePath = '', bytes = ''] = process.argv.slice(2);
const { settings } = await loadConfiguration('gateway', { lan: 'lan', wan: 'wan' });
const startMs = performance.now();
const dataplane = new Dataplane({ storePath, storeBytes: Number(bytes), packetPort: false }, (error) => {
  throw error;
});
const { store } = dataplane;
const catalogue = new Catalogue(store, settings, Date.now);
const books = new Books(store, catalogue, new Ledger(Number(bytes), settings), undefined, () => Date.now() / 1000);
const { adoptedBlocks } = inherit(store, catalogue, books);
const adoptionMicros = (1000 * (performance.now() - startMs)) / adoptedBlocks;

const room = new Room(store, catalogue, books, settings, () => []);
let tracks = 0;
// The first eviction weighs every title once.
while (room.evictedBytes === 0) room.replenish(++tracks);
const [blocks, evictionMs] = [store.usage().blocks, performance.now()];
while (room.evictedBytes < EVICTED_BYTES) room.replenish(++tracks);
const evictionMicros = (1000 * (performance.now() - evictionMs)) / (blocks - store.usage().blocks);
console.log(JSON.stringify({ adoptedBlocks, adoptionMicros, evictionMicros }));
dataplane.close();
