import type { Packing, Unpacking } from '../base/handover.js';
import type { Scope } from '../base/scope.js';
import type { Title } from '../cache/title.js';
import { FillScheduler, type SavedScheduler, type SchedulerParts } from './fill-scheduler.js';
import { Fill, type SavedFill } from './fill.js';
import type { FillHost, Peers } from './peers.js';
import { PassiveSource, type Source } from './source.js';

/** The scheduler of each title that is in use. One that is left with no viewer and no fill closes itself. */
export class FillSchedulers {
  readonly byTitle = new Map<Title, FillScheduler>();
  /** Set once the daemon has joined a cluster. */
  peersFor: ((host: FillHost) => Peers | undefined) | undefined;

  constructor(
    private readonly scope: Scope,
    private readonly parts: SchedulerParts,
  ) {}

  of(title: Title): FillScheduler {
    const scheduler =
      this.byTitle.get(title) ??
      new FillScheduler(this.scope, this.parts, title, {
        isUrgent: (origin) =>
          [...this.byTitle.values()].some((each) => each.urgent && each.title.identity.origin === origin),
        peersFor: (host) => (title.retired ? undefined : this.peersFor?.(host)),
        onClosed: () => this.byTitle.delete(title),
      });
    this.byTitle.set(title, scheduler);
    return scheduler;
  }

  save(packing: Packing): SavedScheduler[] {
    return [...this.byTitle.values()].map((scheduler) => scheduler.save(packing));
  }

  /** The titles and sources must have been restored. */
  restore(saved: readonly SavedScheduler[], unpacking: Unpacking): void {
    for (const each of saved)
      this.of(unpacking.get(each.title)).restore(each, unpacking, (fill) => this.restoreFill(fill, unpacking));
  }

  restoreFill(saved: SavedFill | undefined, unpacking: Unpacking): Fill | undefined {
    if (!saved) return undefined;
    return unpacking.once(saved, () => {
      const [title, source] = [unpacking.get(saved.title), unpacking.find(saved.source)];
      if (source)
        return this.of(title)
          .open({ ...saved.order, source })
          .restore(saved);
      // A fill that has ended still tells its viewers where and how it did.
      const order = { ...saved.order, source: new PassiveSource() };
      return new Fill(this.scope, this.parts.cache, this.parts.history, title, order, () => undefined).restore(saved);
    });
  }

  /** Ends a source's fill, whichever title it is for, and closes the source too if its viewer has left. */
  reclaim(source: Source): void {
    for (const scheduler of this.byTitle.values()) scheduler.reclaim(source);
  }
}
