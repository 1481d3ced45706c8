/** Quality as layers and as rates. `rates` holds the rate of the base, of the lowest two layers together, and so on. */

/** How many layers it takes to reach a rate. */
export function layersFor(rates: readonly number[], rate: number): number {
  return 1 + rates.slice(0, -1).filter((each) => each < rate).length;
}

/** Taniguchi's first rule: a cached copy will do if it has `tolerance`, his beta, of what the viewer can take. */
export function layersNeeded(rates: readonly number[], demand: number, tolerance: number): number {
  return layersFor(rates, tolerance * Math.min(demand, rates.at(-1) ?? Infinity));
}

/**
 * His other two, for a source that can thin and can send `supply` in time. If that will do, it is asked for that.
 * Otherwise the viewer must wait, and so it is asked for the least that will do.
 */
export function layersToFetch(rates: readonly number[], demand: number, tolerance: number, supply: number): number {
  const inTime = Math.min(rates.filter((rate) => rate <= supply).length, layersFor(rates, demand));
  return Math.max(inTime, layersNeeded(rates, demand, tolerance));
}
