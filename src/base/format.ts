/** Figures and tables for a terminal. The web page loads this too, so it imports nothing. */

export function formatBytes(bytes: number): string {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${units[power] ?? ''}`;
}

export function formatCount(count: number, singular: string, plural = `${singular}s`): string {
  return `${count} ${count === 1 ? singular : plural}`;
}

export function formatPlays(plays: Record<'hits' | 'partialHits' | 'misses' | 'livePlays', number>): string {
  const [hits, misses] = [formatCount(plays.hits, 'hit'), formatCount(plays.misses, 'miss', 'misses')];
  return `${hits}, ${plays.partialHits} partial, ${misses}, ${plays.livePlays} live`;
}

export function formatRate(bitsPerSecond: number): string {
  const units = ['bit/s', 'kbit/s', 'Mbit/s', 'Gbit/s'];
  const power = Math.min(units.length - 1, Math.floor(Math.log10(Math.max(1, bitsPerSecond)) / 3));
  return `${Number((bitsPerSecond / 1000 ** power).toFixed(1))} ${units[power] ?? ''}`;
}

type Flows = Record<'sentBytes' | 'receivedBytes' | 'relayedBytes', number>;

/** To viewers, and from origins. What is relayed counts as both. */
export function bytesOnLinks({ sentBytes, receivedBytes, relayedBytes }: Flows): [number, number] {
  return [sentBytes + relayedBytes, receivedBytes + relayedBytes];
}

/** What viewers got that did not have to cross the uplink for them. What has been warmed was fetched for nobody yet. */
export function formatSaving(counters: Flows & { warmedBytes: number }): string {
  const [sent, received] = bytesOnLinks(counters);
  const saved = Math.max(0, sent - received + counters.warmedBytes);
  return `${formatBytes(saved)} (${Math.round((100 * saved) / Math.max(1, sent))}%)`;
}

export function formatShare(part: number, whole: number): string {
  return whole === 0 ? '-' : `${Number(((100 * part) / whole).toPrecision(2))}%`;
}

/** An ISO time as the local date and time of day, to the second. */
export function formatMoment(time: string): string {
  const date = new Date(time);
  return new Date(date.getTime() - 60_000 * date.getTimezoneOffset()).toISOString().slice(0, 19).replace('T', ' ');
}

/** A session's state. One that is playing may have been left with nothing to play. */
export function formatState({ state, silentSeconds }: { state: string; silentSeconds?: number | undefined }): string {
  return silentSeconds === undefined ? state : `no media for ${Math.round(silentSeconds)} s`;
}

/** One row of the table of origins, in the order of `ORIGIN_HEADINGS`. */
export const ORIGIN_HEADINGS = ['Origin', 'State', 'Response', 'Loss', 'Errors', 'Last error'];

export function formatOrigin(entry: {
  origin: string;
  reachable: boolean | undefined;
  responseSeconds: number | undefined;
  receivedPackets: number;
  lostPackets: number;
  errors: number;
  lastError: { time: string; text: string } | undefined;
}): string[] {
  const { origin, reachable, responseSeconds, receivedPackets, lostPackets, errors, lastError } = entry;
  return [
    origin,
    reachable === undefined ? 'not asked yet' : reachable ? 'answering' : 'not answering',
    responseSeconds === undefined ? '-' : `${Math.ceil(1000 * responseSeconds)} ms`,
    formatShare(lostPackets, receivedPackets + lostPackets),
    String(errors),
    lastError ? `${formatMoment(lastError.time)} ${lastError.text}` : '-',
  ];
}

/** How much of a title its timeline spans. */
export function lengthOf(title: { durationSeconds: number | undefined; stretches: readonly { to: number }[] }): number {
  return title.stretches.reduce((most, { to }) => Math.max(most, to), title.durationSeconds ?? 1);
}

/** As `1:05` or `2:01:05`. */
export function formatTime(seconds: number | undefined): string {
  if (seconds === undefined) return '-';
  const whole = Math.round(seconds);
  const pad = (value: number): string => String(value).padStart(2, '0');
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  return `${hours > 0 ? `${hours}:${pad(minutes)}` : minutes}:${pad(whole % 60)}`;
}

export function formatTable(rows: readonly (readonly (string | number)[])[]): string {
  const cells = rows.map((row) => row.map(String));
  const widths = (cells[0] ?? []).map((_, column) =>
    cells.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0),
  );
  return cells
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

/** How a multicast channel is arriving. */
export function formatArrival(channel: {
  receiving: boolean;
  packets: number;
  lostPackets: number;
  continuityErrors: number;
}): string {
  const { receiving, packets, lostPackets, continuityErrors } = channel;
  return `${receiving ? '' : 'silent, '}${lostPackets} of ${packets + lostPackets} packets lost, ${continuityErrors} continuity errors`;
}
