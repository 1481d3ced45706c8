// Adopts a full store, evicts from it as the daemon would, and prints how long each took.
import { Books } from '../../src/cache/books.js';
import { Catalogue } from '../../src/cache/catalogue.js';
import { inherit } from '../../src/cache/inherit.js';
import { Ledger } from '../../src/cache/ledger.js';
import { Room } from '../../src/cache/room.js';
import { loadConfiguration } from '../../src/cli/config/load.js';
import { Dataplane } from '../../src/dataplane/dataplane.js';

/** The first evictions weigh every title once, and run code that is not compiled yet. */
const [UNTIMED_BYTES, TIMED_BYTES] = [100 * 2 ** 20, 200 * 2 ** 20];
/** Takes the place of a fill, and fits any room that counts as usable. */
const FILLER = Buffer.alloc(16_000);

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
let lastNote = 1e6;
function microsPerBlock(bytes: number): number {
  const [blocks, untilBytes] = [store.usage().blocks, room.evictedBytes + bytes];
  let ms = 0;
  while (room.evictedBytes < untilBytes) {
    while (store.usage().usableBytes >= 2 ** 21 && store.keepNote(++lastNote, FILLER));
    if (store.usage().blocks === 0) throw new Error('the store was not full');
    ms -= performance.now();
    room.replenish(1);
    ms += performance.now();
  }
  return (1000 * ms) / (blocks - store.usage().blocks);
}
microsPerBlock(UNTIMED_BYTES);
const evictionMicros = microsPerBlock(TIMED_BYTES);
console.log(JSON.stringify({ adoptedBlocks, adoptionMicros, evictionMicros }));
dataplane.close();
