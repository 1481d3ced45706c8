/** Keeps the ledger and the stored notes in step with the catalogue and the blocks. */
import type { Copy, Store } from '../dataplane/store.js';
import type { Catalogue, CatalogueListener } from './catalogue.js';
import type { Disk } from './disk/disk.js';
import { type Account, type Ledger, segmentAt } from './ledger.js';
import { formatNote, type Note } from './note.js';
import { SEGMENT_SECONDS, type Subject } from './policy/policy.js';
import type { Title } from './title.js';

/** They must fit in one note. */
export const MAX_PINS = 1000;
/** Titles count from 1. */
export const PINS_NOTE = 0;
/** Each change of a note on disk costs a flush, so the time of last use is kept only this finely there. */
const DISK_NOTE_SECONDS = 600;
/** How many segments on each side of a hint are counted again. */
const HINT_REACH = 2;
/** With this many held, the sizes of a title's layers can be told. */
const SEGMENTS_TO_MEASURE = 3;

/** A pin is for a URL, and so for every variant and later version of it. */
export function pinKeyOf({ identity }: Title): string {
  return identity.key.split(' ', 1).join();
}

export function boundsOf(first: number, last = first): { from: number; to: number } {
  return { from: first <= 0 ? -Infinity : first * SEGMENT_SECONDS, to: (last + 1) * SEGMENT_SECONDS };
}

interface Page {
  readonly account: Account;
  /** Segments near which blocks have come or gone. */
  readonly hints: Set<number>;
  pinned: boolean;
  measured: boolean;
  note?: string;
}

export class Books implements CatalogueListener {
  private readonly pages = new Map<Title, Page>();
  private readonly titles = new Map<Subject, Title>();
  private readonly pins = new Set<string>();

  constructor(
    private readonly store: Store,
    catalogue: Catalogue,
    readonly ledger: Ledger,
    readonly disk: Disk | undefined,
    readonly now: () => number,
  ) {
    catalogue.listener = this;
  }

  titleOf(subject: Subject): Title | undefined {
    return this.titles.get(subject);
  }

  /** A live or retired title has none: it goes with its viewers. */
  accountOf(title: Title): Account | undefined {
    return this.pageOf(title)?.account;
  }

  inherit(title: Title, { requests, usedAt }: Note): void {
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

  isPinned(title: Title): boolean {
    return this.pages.get(title)?.pinned === true;
  }

  /** False, with no change, if there would be too many. */
  setPins(keys: readonly string[], pinned: boolean): boolean {
    if (pinned && new Set([...this.pins, ...keys]).size > MAX_PINS) return false;
    for (const key of keys) this.pins[pinned ? 'add' : 'delete'](key);
    for (const [title, page] of this.pages) this.repin(page, this.pins.has(pinKeyOf(title)));
    if (this.pins.size === 0) this.store.dropNote(PINS_NOTE);
    else this.store.keepNote(PINS_NOTE, Buffer.from([...this.pins].join('\n')));
    return true;
  }

  hint(title: Title, seconds: number): void {
    this.pages.get(title)?.hints.add(segmentAt(seconds));
  }

  /** Tells the ledger what the title holds. All of it is counted only if the hints do not explain the change. */
  count(title: Title): void {
    const page = this.pageOf(title);
    if (!page) return;
    const bytes = title.bytes();
    for (const index of page.account.bytes === bytes ? [] : page.hints)
      this.recount(title, index - HINT_REACH, index + HINT_REACH);
    page.hints.clear();
    if (page.account.bytes !== title.bytes()) this.recount(title, 0, Infinity);
    if (page.account.segments.size >= SEGMENTS_TO_MEASURE) this.measure(title, true);
  }

  /** Tells the ledger the title's layers, if it has use for them. Once that is `final`, this returns false. */
  measure(title: Title, final: boolean): boolean {
    const page = this.ledger.layered ? this.pageOf(title) : undefined;
    if (!page || page.measured) return false;
    this.learnLayers(title, title.measureLayers(), final);
    return true;
  }

  learnLayers(title: Title, rates: readonly number[], final = true): void {
    const page = this.pageOf(title);
    title.layerRates = rates;
    if (!page) return;
    page.measured = final;
    this.ledger.setLayers(page.account, rates, this.now());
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

  /** Stores the title's note if it has changed. Blocks with no note are not adopted. */
  save(title: Title): void {
    const page = this.pageOf(title);
    if (!page) return;
    const note = formatNote(title, page.account);
    if (note !== page.note && this.store.keepNote(title.id, Buffer.from(note))) page.note = note;
  }

  shelve(title: Title, copies: readonly Copy[]): void {
    const account = copies.length > 0 ? this.accountOf(title) : undefined;
    if (!account) return;
    const usedAt = account.usedAt - (account.usedAt % DISK_NOTE_SECONDS);
    this.disk?.put(title.uid, formatNote(title, { requests: account.requests, usedAt }), copies);
  }

  isEmpty(title: Title): boolean {
    return title.bytes() === 0 && !this.disk?.shelves.has(title.uid);
  }

  onRetired(title: Title): void {
    this.store.dropNote(title.id);
    this.disk?.drop(title.uid);
    const page = this.pages.get(title);
    if (!page) return;
    for (const index of [...page.account.segments.keys()]) this.ledger.resize(page.account, index, 0, this.now());
    this.repin(page, false);
    this.pages.delete(title);
    this.titles.delete(page.account);
  }

  private pageOf(title: Title): Page | undefined {
    const { key, live, durationSeconds } = title.identity;
    if (live || title.retired) return undefined;
    const known = this.pages.get(title);
    if (known) return known;
    const page = {
      account: this.ledger.account(key, durationSeconds),
      hints: new Set<number>(),
      pinned: false,
      measured: title.layerRates !== undefined,
    };
    this.ledger.setLayers(page.account, title.layerRates ?? [1], this.now());
    this.pages.set(title, page);
    this.titles.set(page.account, title);
    this.repin(page, this.pins.has(pinKeyOf(title)));
    return page;
  }

  private repin(page: Page, pinned: boolean): void {
    if (pinned !== page.pinned) this.ledger.pin(page.account, (page.pinned = pinned), this.now());
  }
}
