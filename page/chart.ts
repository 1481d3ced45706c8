import type UPlot from 'uplot';
import type { Point } from '../src/admin/history.js';
import { formatRate } from '../src/base/format.js';

declare const uPlot: typeof UPlot;

const CHART_HEIGHT = 200;

/** Returns the function that draws the points. A zoom stays until a double click ends it. */
export function openChart(holder: HTMLElement): (points: readonly Point[]) => void {
  const colour = (name: string) => (): string => getComputedStyle(holder).getPropertyValue(`--${name}`);
  const line = (label: string, name: string): UPlot.Series => ({
    label,
    stroke: colour(name),
    width: 2,
    points: { show: false },
    value: (_, rate: number | null) => (rate === null ? '-' : formatRate(rate)),
  });
  const axis = { stroke: colour('faint'), grid: { stroke: colour('line'), width: 1 }, ticks: { show: false } };
  const chart = new uPlot(
    {
      width: holder.clientWidth,
      height: CHART_HEIGHT,
      series: [{}, line('To viewers', 'held'), line('From origins', 'origin')],
      bands: [{ series: [1, 2], fill: colour('base') }],
      scales: { y: { range: (_, __, most) => [0, Math.max(1e6, 1.1 * most)] } },
      axes: [
        {
          ...axis,
          space: 90,
          size: 28,
          values: (_, times) => times.map((time) => new Date(1000 * time).toLocaleTimeString()),
        },
        { ...axis, size: 90, values: (_, rates) => rates.map(formatRate) },
      ],
    },
    [[], [], []],
    holder,
  );
  new ResizeObserver(() => chart.setSize({ width: holder.clientWidth, height: CHART_HEIGHT })).observe(holder);
  return (points) => {
    const [times] = chart.data;
    const { min = -Infinity, max = Infinity } = chart.scales.x ?? {};
    const zoomed = times.length > 1 && (min > (times[0] ?? 0) || max < (times[times.length - 1] ?? 0));
    // The page's tests can see this, and not the canvas.
    holder.dataset.zoomed = String(zoomed);
    chart.setData(
      [points.map(([time]) => time), points.map(([, sent]) => sent), points.map(([, , received]) => received)],
      !zoomed,
    );
  };
}
