/**
 * How the control plane's state passes to the next process. Each part has a `save` method that returns plain data, and
 * a `restore` that takes it. Neither may touch the engine or the network, since the hand-over may still be called off.
 *
 * What `save` returns is a released format, down to the names of its keys: see docs/upgrades.md.
 */

/** Some of an object's own fields, which are plain data and are put back as they are. */
export type Fields = Readonly<Record<string, unknown>>;

/** Stands for an object that has been saved elsewhere in the same state. */
export interface Ref<Thing> {
  readonly thing?: Thing;
}

/** Data that is saved after all the objects that it may refer to. */
export interface Later<Saved> {
  value?: Saved;
}

export class Packing {
  readonly descriptors: number[] = [];
  private readonly saved = new Map<object, object>();
  private readonly pending: (() => void)[] = [];
  private readonly rollbacks: (() => void)[] = [];

  /** Saves an object the first time. Every later call returns the same data, so what was shared stays shared. */
  once<Saved extends object>(thing: object, save: () => Saved): Saved {
    const saved = (this.saved.get(thing) as Saved | undefined) ?? save();
    this.saved.set(thing, saved);
    return saved;
  }

  /** Undefined if the object is not being handed over. */
  refTo<Thing extends object>(thing: Thing | undefined): Ref<Thing> | undefined {
    return thing && this.saved.get(thing);
  }

  /** Returns the number under which the next process gets the descriptor. */
  descriptor(fd: number): number {
    return this.descriptors.push(fd) - 1;
  }

  later<Saved>(save: () => Saved): Later<Saved> {
    const later: Later<Saved> = {};
    this.pending.push(() => (later.value = save()));
    return later;
  }

  finish(): void {
    for (const save of this.pending) save();
  }

  /** `undo` runs if this process has to carry on after all, the latest first. */
  onRollback(undo: () => void): void {
    this.rollbacks.push(undo);
  }

  rollBack(): void {
    for (const undo of this.rollbacks.splice(0).reverse()) undo();
  }
}

export class Unpacking {
  private readonly restored = new Map<object, unknown>();
  private readonly pending: (() => void)[] = [];
  private readonly starts: (() => void)[] = [];

  constructor(private readonly descriptors: readonly number[]) {}

  once<Thing>(saved: object, restore: () => Thing): Thing {
    const thing = (this.restored.get(saved) as Thing | undefined) ?? restore();
    this.restored.set(saved, thing);
    return thing;
  }

  get<Thing>(ref: Ref<Thing> | undefined): Thing {
    const thing = this.find(ref);
    if (thing === undefined) throw new Error('the state refers to something that it does not hold');
    return thing;
  }

  find<Thing>(ref: Ref<Thing> | undefined): Thing | undefined {
    return ref && (this.restored.get(ref) as Thing | undefined);
  }

  descriptor(number: number): number {
    const fd = this.descriptors[number];
    if (fd === undefined) throw new Error('the state names a descriptor that did not come with it');
    return fd;
  }

  later<Saved>({ value }: Later<Saved>, restore: (saved: Saved) => void): void {
    if (value !== undefined) this.pending.push(() => restore(value));
  }

  finish(): void {
    for (const restore of this.pending) restore();
  }

  /** `start` runs once this process has taken over, before any event or timer. It may use the engine. */
  onStart(start: () => void): void {
    this.starts.push(start);
  }

  takeStarts(): (() => void)[] {
    return this.starts.splice(0);
  }
}

/** Saved data as the next process gets it. */
export interface Arrival<Saved> {
  readonly saved: Saved;
  readonly unpacking: Unpacking;
}
