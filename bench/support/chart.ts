import { COLOURS, drawing, element } from '../../src/tools/simulate/svg.js';
import type { Outcome } from './report.js';

const [LABEL_WIDTH, BAR_WIDTH, ROW_HEIGHT] = [380, 420, 18];

/** A bar for each figure in that unit, at its median, with a line from its least to its most. */
export function chartOf(outcomes: Outcome[], unit: string, title: string): string {
  const bars = outcomes.flatMap(({ name, figures }) =>
    figures
      .filter((figure) => figure.unit === unit)
      .map((figure) => ({ ...figure, label: outcomes.length > 1 ? `${name}: ${figure.name}` : figure.name })),
  );
  const scale = BAR_WIDTH / Math.max(1, ...bars.map(({ most }) => most));
  const rows = bars.flatMap(({ label, median, least, most }, at) => {
    const y = ROW_HEIGHT * (at + 2);
    const fill = /loop|JavaScript|nginx|MediaMTX/.test(label) ? '#afb8c1' : (COLOURS[0] ?? '');
    return [
      element('text', { x: LABEL_WIDTH - 8, y: y + 11, 'text-anchor': 'end' }, label),
      element('rect', { x: LABEL_WIDTH, y, width: median * scale, height: 14, fill }),
      element('line', {
        x1: LABEL_WIDTH + least * scale,
        x2: LABEL_WIDTH + most * scale,
        y1: y + 7,
        y2: y + 7,
        stroke: 'black',
      }),
      element('text', { x: LABEL_WIDTH + most * scale + 6, y: y + 11 }, median.toFixed(median < 100 ? 2 : 0)),
    ];
  });
  const heading = element('text', { x: LABEL_WIDTH, y: 20, 'font-weight': 'bold' }, title);
  return drawing(LABEL_WIDTH + BAR_WIDTH + 60, ROW_HEIGHT * (bars.length + 3), [heading, ...rows]);
}
