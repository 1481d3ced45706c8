/** The cache's part of a hand-over. The blocks stay where they are, so only what is known of them travels. */
import type { Packing, Ref, Unpacking } from '../base/handover.js';
import type { Cache } from './cache.js';
import type { SavedCatalogue } from './catalogue.js';
import { inheritDisk } from './inherit.js';
import type { Title } from './title.js';

export interface SavedCache {
  readonly catalogue: SavedCatalogue;
  readonly uses: readonly {
    readonly title: Ref<Title> | undefined;
    readonly requests: number;
    readonly usedAt: number;
  }[];
  readonly pins: readonly string[];
  readonly hadDisk: boolean;
}

export function saveCache({ catalogue, accounting }: Cache, packing: Packing): SavedCache {
  return {
    catalogue: catalogue.save(packing),
    uses: [...catalogue.titles].map((title) => {
      const { requests = 0, usedAt = 0 } = accounting.accountOf(title) ?? {};
      return { title: packing.refTo(title), requests, usedAt };
    }),
    pins: accounting.pinnedKeys,
    hadDisk: accounting.disk !== undefined,
  };
}

export function restoreCache({ catalogue, accounting }: Cache, saved: SavedCache, unpacking: Unpacking): void {
  catalogue.restore(saved.catalogue, unpacking);
  const uses = saved.uses.map((use) => ({ ...use, title: unpacking.get(use.title) }));
  // The ledger counts the blocks, which it can do only once the store is this process's.
  unpacking.onStart(() => {
    accounting.setPins(saved.pins, true);
    for (const use of uses) accounting.inherit(use.title, use);
    // A process that had the disk has listed all that is still wanted of it.
    inheritDisk(catalogue, accounting, !saved.hadDisk);
  });
}
