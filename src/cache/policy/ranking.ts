import btree from 'sorted-btree';

export type Sorted<Key, Value> = btree.default<Key, Value>;

export function byNumber<Value>(): Sorted<number, Value> {
  return new btree.default<number, Value>(undefined, (a, b) => a - b);
}

type Rank = readonly [rank: number, tie: number, arrival: number];

/** Items in order of a rank that can change, the lowest first. */
export class Ranking<Item> {
  private readonly items = new btree.default<Rank, Item>(
    undefined,
    (a, b) => a[0] - b[0] || a[1] - b[1] || a[2] - b[2],
  );
  private readonly ranks = new Map<Item, Rank>();
  private arrivals = 0;

  set(item: Item, rank: number, tie = 0): void {
    const known = this.ranks.get(item);
    if (known?.[0] === rank && known[1] === tie) return;
    if (known) this.items.delete(known);
    const key = [rank, tie, ++this.arrivals] as const;
    this.ranks.set(item, key);
    this.items.set(key, item);
  }

  delete(item: Item): void {
    const known = this.ranks.get(item);
    if (known) this.items.delete(known);
    this.ranks.delete(item);
  }

  first(): Item | undefined {
    return this.items.nextHigherPair(undefined)?.[1];
  }

  [Symbol.iterator](): Iterator<Item> {
    return this.items.values();
  }
}
