import type { Inheritance, Store } from '../dataplane/store.js';
import { type Accounting, PINS_METADATA_ID } from './accounting.js';
import type { Catalogue } from './catalogue.js';
import { parseMetadata } from './metadata.js';

export type Inherited = Omit<Inheritance, 'notes' | 'bitstreams'>;

/** Takes the disk tier into use. Titles that only it has are dropped, unless this `adopts` them. */
export function inheritDisk(catalogue: Catalogue, accounting: Accounting, adopts: boolean): void {
  const uids = new Set([...catalogue.titles].map(({ uid }) => uid));
  for (const [uid, shelf] of accounting.disk?.shelves ?? []) {
    if (uids.has(uid)) continue;
    const metadata = adopts ? parseMetadata(shelf.note) : undefined;
    // Where the two differ, RAM has the later version: the disk may have been away when the earlier was retired.
    if (metadata?.uid === uid && !catalogue.find(metadata.identity.key))
      accounting.inherit(catalogue.adopt(metadata), metadata);
    else accounting.disk?.drop(uid);
  }
  accounting.disk?.startWriting();
}

/** Rebuilds the catalogue from the notes in the RAM store and on disk, and drops whatever no metadata accounts for. */
export function inherit(store: Store, catalogue: Catalogue, accounting: Accounting): Inherited {
  const { notes, bitstreams, ...counts } = store.inheritance();
  const blocksFound = store.usage().blocks;
  const inRam = notes.flatMap(({ id, text }) => {
    const metadata = parseMetadata(text);
    if (id === PINS_METADATA_ID) accounting.setPins(text.split('\n'), true);
    else if (!metadata) store.dropMetadata(id);
    return metadata ? { id, metadata } : [];
  });
  const named = new Set(inRam.flatMap(({ metadata }) => metadata.bitstreams));
  for (const bitstream of bitstreams) if (!named.has(bitstream)) store.drop(bitstream);
  const orphans = blocksFound - store.usage().blocks;
  inRam.sort((a, b) => a.metadata.usedAt - b.metadata.usedAt);
  for (const { id, metadata } of inRam) accounting.inherit(catalogue.adopt(metadata, id), metadata);

  inheritDisk(catalogue, accounting, true);
  catalogue.retireExpired();
  for (const title of catalogue.titles) if (accounting.isEmpty(title)) catalogue.retire(title, 'evicted');
  return { ...counts, adoptedBlocks: counts.adoptedBlocks - orphans, surplusBlocks: counts.surplusBlocks + orphans };
}
