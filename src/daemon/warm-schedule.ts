import { messageOf } from '../base/error.js';
import { inPool } from '../base/pool.js';
import type { Scope } from '../base/scope.js';
import type { Settings, Warming } from '../config/settings.js';
import { readUrlList } from '../config/url-list.js';
import { redactUrl } from '../protocol/rtsp/url.js';
import type { Warmer } from '../rtsp/warm.js';
import type { Telemetry } from '../telemetry/telemetry.js';

const LOOK_MS = 20_000;
/** The list is gone through again after this, since it may have changed, and what has failed may now succeed. */
const AGAIN_MS = 3_600_000;

/** The hours are local ones, and may run past midnight. */
function isWithinHours({ hours: { fromMinute, toMinute } }: Warming, now: Date): boolean {
  const minute = 60 * now.getHours() + now.getMinutes();
  return fromMinute < toMinute ? minute >= fromMinute && minute < toMinute : minute >= fromMinute || minute < toMinute;
}

/** Fetches the titles of --warm-list during --warm-hours. */
export class WarmSchedule {
  private running = false;
  private dueMs = 0;
  private stopLooking: (() => void) | undefined;

  constructor(
    private readonly scope: Scope,
    private readonly warmer: Pick<Warmer, 'warm'>,
    private readonly settings: Pick<Settings, 'warming'>,
    private readonly log: Telemetry['log'],
  ) {}

  /** Called at the start, and whenever the settings have been read again. */
  restart(): void {
    this.stopLooking?.();
    this.stopLooking = this.settings.warming && this.scope.every(LOOK_MS, () => this.look());
    this.dueMs = 0;
    this.look();
  }

  private get allowed(): Warming | undefined {
    const { warming } = this.settings;
    return warming && !this.scope.closed && isWithinHours(warming, new Date(this.scope.unixMs())) ? warming : undefined;
  }

  private look(): void {
    const { allowed, scope } = this;
    if (!allowed) this.dueMs = 0;
    if (!allowed || this.running || scope.nowMs() < this.dueMs) return;
    [this.running, this.dueMs] = [true, scope.nowMs() + AGAIN_MS];
    const failed = (error: unknown): void =>
      this.log.error(`cannot fetch the titles of --warm-list: ${messageOf(error)}`);
    scope.spawn(
      this.fetchAll(allowed)
        .catch(failed)
        .finally(() => (this.running = false)),
    );
  }

  private async fetchAll({ list, concurrency }: Warming): Promise<void> {
    const urls = await readUrlList(list);
    let warmed = 0;
    await inPool(urls, concurrency, async (url) => {
      try {
        for await (const { done } of this.allowed ? this.warmer.warm(url, Infinity) : []) {
          if (done) warmed++;
          if (!this.allowed) break;
        }
      } catch (error) {
        if (this.allowed) this.log.warn({ url: redactUrl(url), cause: messageOf(error) }, 'a title cannot be warmed');
      }
    });
    this.log.info({ list, titles: urls.length, warmed }, 'a pass over --warm-list has finished');
  }
}
