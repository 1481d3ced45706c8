/** Keeps the ledger and the stored metadata in step with the catalogue and the blocks. */
import type { Copy, Store } from '../dataplane/store.js';
import type { CatalogueListener } from './catalogue.js';
import type { Disk } from './disk/disk.js';
import { type Account, type Ledger, segmentAt } from './ledger.js';
import { formatMetadata, type Metadata } from './metadata.js';
import { SEGMENT_SECONDS, type Subject } from './policy/policy.js';
import type { Title } from './title.js';

/** The list of pins must fit in one metadata block. */
export const MAX_PINS = 1000;
/** Title ids count from 1, so this id is free for the list of pins. */
export const PINS_METADATA_ID = 0;
/**
 * Each change of a title's metadata on disk costs a flush, so its time of last use is stored only to this precision.
 */
const DISK_METADATA_SECONDS = 600;
/** How many segments on each side of a hint are counted again. */
const HINT_REACH = 2;
/** The rates of a title's layers are measured once this many of its segments are held. */
const SEGMENTS_TO_MEASURE = 3;

/** A pin is for a URL, and so for every variant and later version of it. */
export function pinKeyOf({ identity: { key } }: Title): string {
  const space = key.indexOf(' ');
  return space < 0 ? key : key.slice(0, space);
}

export function boundsOf(first: number, last = first): { from: number; to: number } {
  return { from: first <= 0 ? -Infinity : first * SEGMENT_SECONDS, to: (last + 1) * SEGMENT_SECONDS };
}

interface Entry {
  readonly account: Account;
  /** Segments near which blocks have come or gone. */
  readonly hints: Set<number>;
  pinned: boolean;
  measured: boolean;
  metadata?: string;
}

export class Accounting implements CatalogueListener {
  private readonly entries = new Map<Title, Entry>();
  private readonly titles = new Map<Subject, Title>();
  private readonly pins = new Set<string>();

  constructor(
    private readonly store: Store,
    readonly ledger: Ledger,
    readonly disk: Disk | undefined,
    readonly now: () => number,
  ) {}

  titleOf(subject: Subject): Title | undefined {
    return this.titles.get(subject);
  }

  /**
   * Returns the title's account in the ledger. A live or retired title has none, since it is deleted with its viewers.
   */
  accountOf(title: Title): Account | undefined {
    return this.entryOf(title)?.account;
  }

  inherit(title: Title, { requests, usedAt }: Pick<Metadata, 'requests' | 'usedAt'>): void {
    const account = this.accountOf(title);
    if (account) this.ledger.inherit(account, requests, usedAt);
    this.count(title);
  }

  seat(viewer: object, title: Title, seconds: number, baseOnly = false): void {
    const account = this.accountOf(title);
    if (account) this.ledger.seat(viewer, account, segmentAt(seconds), this.now(), baseOnly);
    else this.unseat(viewer);
  }

  unseat(viewer: object): void {
    this.ledger.unseat(viewer, this.now());
  }

  /** Keeps all of a title until the function that is returned is called. */
  hold(title: Title): () => void {
    const account = this.accountOf(title);
    if (account) this.ledger.pin(account, true, this.now());
    return () => account && this.ledger.pin(account, false, this.now());
  }

  get pinnedKeys(): string[] {
    return [...this.pins];
  }

  isPinned(title: Title): boolean {
    return this.entries.get(title)?.pinned === true;
  }

  /** Pins or unpins keys. Returns false, and changes nothing, if there would be too many pins. */
  setPins(keys: readonly string[], pinned: boolean): boolean {
    if (pinned && new Set([...this.pins, ...keys]).size > MAX_PINS) return false;
    for (const key of keys) this.pins[pinned ? 'add' : 'delete'](key);
    for (const [title, entry] of this.entries) this.repin(entry, this.pins.has(pinKeyOf(title)));
    if (this.pins.size === 0) this.store.dropMetadata(PINS_METADATA_ID);
    else this.store.keepMetadata(PINS_METADATA_ID, Buffer.from([...this.pins].join('\n')));
    return true;
  }

  hint(title: Title, seconds: number): void {
    this.entries.get(title)?.hints.add(segmentAt(seconds));
  }

  /** Tells the ledger what the title holds. All of it is counted only if the hints do not explain the change. */
  count(title: Title): void {
    const entry = this.entryOf(title);
    if (!entry) return;
    const bytes = title.bytes();
    for (const index of entry.account.bytes === bytes ? [] : entry.hints)
      this.recount(title, index - HINT_REACH, index + HINT_REACH);
    entry.hints.clear();
    if (entry.account.bytes !== title.bytes()) this.recount(title, 0, Infinity);
    if (entry.account.segments.size >= SEGMENTS_TO_MEASURE) this.measure(title, true);
  }

  /**
   * Measures the title's layers for the ledger. Returns false if the ledger ignores layers, or has a `final` measure.
   */
  measure(title: Title, final: boolean): boolean {
    const entry = this.ledger.layered ? this.entryOf(title) : undefined;
    if (!entry || entry.measured) return false;
    this.learnLayers(title, title.measureLayers(), final);
    return true;
  }

  learnLayers(title: Title, rates: readonly number[], final = true): void {
    const entry = this.entryOf(title);
    title.layerRates = rates;
    if (!entry) return;
    entry.measured = final;
    this.ledger.setLayers(entry.account, rates, this.now());
  }

  recount(title: Title, first: number, last: number): void {
    const account = this.accountOf(title);
    if (!account) return;
    const { from, to } = boundsOf(first, last);
    const indexes =
      last === Infinity
        ? [...account.segments.keys()]
        : Array.from({ length: last - first + 1 }, (_, at) => first + at);
    const nothing = { bytes: 0, layers: Infinity };
    const sizes = new Map(indexes.map((index) => [index, nothing]));
    for (const block of title.tracks.flatMap((track) => this.store.blocks(track, from, to))) {
      const index = segmentAt(block.from);
      const { bytes, layers } = sizes.get(index) ?? nothing;
      if (index >= first && index <= last)
        sizes.set(index, { bytes: bytes + block.bytes, layers: Math.min(layers, block.layers ?? Infinity) });
    }
    for (const [index, { bytes, layers }] of sizes) this.ledger.resize(account, index, bytes, this.now(), layers);
  }

  /** Stores the title's metadata if it has changed. Blocks with no metadata are not adopted. */
  save(title: Title): void {
    const entry = this.entryOf(title);
    if (!entry) return;
    const metadata = formatMetadata(title.metadata(entry.account));
    if (metadata !== entry.metadata && this.store.keepMetadata(title.id, Buffer.from(metadata)))
      entry.metadata = metadata;
  }

  copyToDisk(title: Title, copies: readonly Copy[]): void {
    const account = copies.length > 0 ? this.accountOf(title) : undefined;
    if (!account) return;
    const usedAt = account.usedAt - (account.usedAt % DISK_METADATA_SECONDS);
    this.disk?.put(title.uid, formatMetadata(title.metadata({ requests: account.requests, usedAt })), copies);
  }

  isEmpty(title: Title): boolean {
    return title.bytes() === 0 && !this.disk?.shelves.has(title.uid);
  }

  onRetired(title: Title): void {
    this.store.dropMetadata(title.id);
    this.disk?.drop(title.uid);
    const entry = this.entries.get(title);
    if (!entry) return;
    for (const index of [...entry.account.segments.keys()]) this.ledger.resize(entry.account, index, 0, this.now());
    this.repin(entry, false);
    this.entries.delete(title);
    this.titles.delete(entry.account);
  }

  private entryOf(title: Title): Entry | undefined {
    const { key, live, durationSeconds } = title.identity;
    if (live || title.retired) return undefined;
    const known = this.entries.get(title);
    if (known) return known;
    const entry = {
      account: this.ledger.account(key, durationSeconds),
      hints: new Set<number>(),
      pinned: false,
      measured: title.layerRates !== undefined,
    };
    this.ledger.setLayers(entry.account, title.layerRates ?? [1], this.now());
    this.entries.set(title, entry);
    this.titles.set(entry.account, title);
    this.repin(entry, this.pins.has(pinKeyOf(title)));
    return entry;
  }

  private repin(entry: Entry, pinned: boolean): void {
    if (pinned !== entry.pinned) this.ledger.pin(entry.account, (entry.pinned = pinned), this.now());
  }
}
