import type { Inheritance, Store } from '../dataplane/store.js';
import { type Books, PINS_NOTE } from './books.js';
import type { Catalogue } from './catalogue.js';
import { parseNote } from './note.js';

export type Inherited = Omit<Inheritance, 'notes' | 'bitstreams'>;

/** Rebuilds the catalogue from the notes in the RAM store and on disk, and drops whatever no note accounts for. */
export function inherit(store: Store, catalogue: Catalogue, books: Books): Inherited {
  const { notes, bitstreams, ...counts } = store.inheritance();
  const blocksFound = store.usage().blocks;
  const inRam = notes.flatMap(({ id, text }) => {
    const note = parseNote(text);
    if (id === PINS_NOTE) books.setPins(text.split('\n'), true);
    else if (!note) store.dropNote(id);
    return note ? { id, note } : [];
  });
  const named = new Set(inRam.flatMap(({ note }) => note.bitstreams));
  for (const bitstream of bitstreams) if (!named.has(bitstream)) store.drop(bitstream);
  const orphans = blocksFound - store.usage().blocks;
  inRam.sort((a, b) => a.note.usedAt - b.note.usedAt);
  for (const { id, note } of inRam) books.inherit(catalogue.adopt(note, id), note);

  // Where the two differ, RAM has the later version: the disk may have been away when the earlier was retired.
  const uids = new Set(inRam.map(({ note }) => note.uid));
  for (const [uid, shelf] of books.disk?.shelves ?? []) {
    const note = parseNote(shelf.note);
    if (uids.has(uid)) continue;
    if (note?.uid === uid && !catalogue.find(note.identity.key)) books.inherit(catalogue.adopt(note), note);
    else books.disk?.drop(uid);
  }
  catalogue.retireExpired();
  for (const title of catalogue.titles) if (books.isEmpty(title)) catalogue.retire(title, 'evicted');
  return { ...counts, adoptedBlocks: counts.adoptedBlocks - orphans, surplusBlocks: counts.surplusBlocks + orphans };
}
