/** Figures and tables for a terminal. The web page loads this too, so it imports nothing. */

export function formatBytes(bytes: number): string {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${units[power] ?? ''}`;
}

export function formatRate(bitsPerSecond: number): string {
  const units = ['bit/s', 'kbit/s', 'Mbit/s', 'Gbit/s'];
  const power = Math.min(units.length - 1, Math.floor(Math.log10(Math.max(1, bitsPerSecond)) / 3));
  return `${Number((bitsPerSecond / 1000 ** power).toFixed(1))} ${units[power] ?? ''}`;
}

/** What viewers got that did not cross the uplink. */
export function formatSaving({ sentBytes, receivedBytes }: { sentBytes: number; receivedBytes: number }): string {
  const saved = Math.max(0, sentBytes - receivedBytes);
  return `${formatBytes(saved)} (${Math.round((100 * saved) / Math.max(1, sentBytes))}%)`;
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
