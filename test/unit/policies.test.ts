import fc from 'fast-check';
import t from 'tap';
import { type Account, Ledger } from '../../src/cache/ledger.js';
import { ADMISSION_NAMES, type Choice, POLICY_NAMES } from '../../src/config/policy-choice.js';

const USUAL: Choice = {
  policy: 'lru',
  admission: 'all',
  threshold: 1,
  prefixSeconds: 0,
  exponents: { frequency: 2, size: -1.5, recency: 0 },
};

/** A ledger, told about in a few words. Titles are letters, and `A3` is a segment. */
function cache(choice: Partial<Choice>, capacity = 1000) {
  const ledger = new Ledger(capacity, { ...USUAL, ...choice });
  const lengths = new Map<string, number>();
  const titleOf = (key: string) => ledger.account(key, 4 * lengths.get(key)!);
  const world = {
    ledger,
    titleOf,
    now: 0,
    /** Viewers play a title's segments one after another, and leave. */
    watch(key: string, length: number, { times = 1, from = 0, to = length, bytes = 10 } = {}) {
      lengths.set(key, length);
      for (let time = 0; time < times; time++) {
        const viewer = {};
        for (let index = from; index < to; index++) {
          ledger.seat(viewer, titleOf(key), index, ++world.now);
          ledger.resize(titleOf(key), index, bytes, world.now);
        }
        ledger.unseat(viewer, world.now);
      }
      return world;
    },
    stand(key: string, ...indexes: number[]) {
      for (const index of indexes) ledger.seat({}, titleOf(key), index, world.now);
      return world;
    },
    wait(seconds: number) {
      world.now += seconds;
      return world;
    },
    evict(count = Infinity) {
      const names = [];
      for (
        let victim;
        names.length < count && (victim = ledger.victim(world.now) ?? ledger.lastVictim('prefix', world.now));
      ) {
        names.push(victim.title.key + victim.index);
        ledger.resize(victim.title as Account, victim.index, 0, world.now);
      }
      return names.join(' ');
    },
  };
  return world;
}

t.test('LRU, LFU and SIZE take different titles, each from its tail', async (t) => {
  const order = (policy: Choice['policy']) =>
    cache({ policy }).watch('A', 2, { times: 3 }).watch('B', 1).watch('C', 3, { times: 2 }).evict();
  t.equal(order('lru'), 'A1 A0 B0 C2 C1 C0');
  t.equal(order('lfu'), 'B0 C2 C1 C0 A1 A0');
  t.equal(order('size'), 'C2 C1 C0 A1 A0 B0');
});

t.test('HYBRID: the least F^f S^s R^r goes', async (t) => {
  const first = (frequency: number, size: number, recency: number) =>
    cache({ policy: 'hybrid', exponents: { frequency, size, recency } })
      .watch('A', 1, { times: 4, bytes: 10 })
      .wait(1000)
      .watch('B', 1, { times: 3, bytes: 90 })
      .watch('C', 1, { times: 1, bytes: 10 })
      .wait(10)
      .evict(1);
  t.equal(first(2, -1.5, 0), 'B0', 'A weighs 16/31.6, B 9/854 and C 1/31.6');
  t.equal(first(2, 0, 0), 'C0', '16, 9 and 1');
  t.equal(first(2, 0, -1), 'A0', '16/1014, 9/11 and 1/10');
});

t.test("Paknikar's test admits a title only if it outweighs all that it would displace", async (t) => {
  const first = (times: number) =>
    cache({ admission: 'weight' }, 60)
      .watch('A', 2)
      .watch('B', 2, { times: 2 })
      .watch('C', 2, { times: 9 })
      .watch('N', 4, { times })
      .evict(1);
  t.equal(first(3), 'N3', 'A and B make room, and weigh 3 together');
  t.equal(first(4), 'A1');
});

t.test("Huang's threshold admits a segment on its second request", async (t) => {
  const world = cache({ admission: 'threshold' }).watch('A', 1, { times: 2 }).watch('B', 4).watch('B', 4, { to: 2 });
  t.equal(world.evict(), 'B3 B2 A0 B1 B0');
});

t.test("Huang's priority spares a rare segment of a popular title", async (t) => {
  // Reads are A: 9, 9, 1 and B: 4, 2, over the same time. So priorities are A: 9, 9, 5 and B: 4, 3.
  const world = cache({ policy: 'huang' }).watch('A', 3).watch('A', 3, { times: 8, to: 2 }).watch('B', 2, { times: 2 });
  t.equal(world.watch('B', 2, { times: 2, to: 1 }).wait(1e6).evict(3), 'B1 B0 A2');
});

t.test(
  'Taniguchi: the end of the longest unprotected run, the later of equals, and the first segment last',
  async (t) => {
    // Viewers protect 5 to 7 and 11 to 13, which leaves the runs 1-4, 8-10 and 14-15.
    const world = cache({ policy: 'taniguchi' }).watch('A', 16).stand('A', 5, 11);
    t.equal(world.evict(), 'A4 A10 A3 A15 A9 A2 A14 A8 A1 A0');
  },
);

t.test('interval caching: what no one follows, then the longest interval', async (t) => {
  const world = cache({ policy: 'interval' }).watch('A', 16).stand('A', 2, 9, 13);
  t.equal(world.evict(), 'A1 A0 A8 A7 A6 A5 A12');
});

t.test('S3-FIFO: what is read once leaves by the small queue, and a ghost returns to the main one', async (t) => {
  const world = cache({ policy: 's3-fifo' }).watch('A', 1, { times: 2 }).watch('B', 1).watch('C', 1);
  t.equal(world.evict(1), 'B0');
  t.equal(world.watch('B', 1).watch('D', 1).evict(), 'C0 D0 A0 B0');
});

t.test('next-use keeps what a viewer is coming to, and then what is popular', async (t) => {
  const world = cache({ policy: 'next-use' });
  for (let round = 0; round < 20; round++) world.watch('A', 2).wait(600);
  world.watch('B', 2).wait(600).watch('C', 6).wait(600).stand('C', 1);
  t.same(new Set(world.evict(3).split(' ')), new Set(['B1', 'B0', 'C0']));
  t.equal(world.evict(), 'A1 A0 C5 C4');
});

t.test('a prefix goes after all else, unless prefixes crowd the store, and a pinned title not at all', async (t) => {
  const world = cache({ prefixSeconds: 8 }).watch('A', 3).watch('P', 1).watch('B', 3);
  world.ledger.pin(world.titleOf('P'), true, world.now);
  t.equal(world.evict(), 'A2 B2 A1 A0 B1 B0');
  world.ledger.pin(world.titleOf('P'), false, world.now);
  t.equal(world.evict(), 'P0');
  t.equal(cache({ prefixSeconds: 8 }, 50).watch('A', 3).watch('B', 3).evict(2), 'A1 A2');
});

t.test('a new policy knows the requests from before it', async (t) => {
  const world = cache({ policy: 'lru' }).watch('A', 1, { times: 3 }).watch('B', 1);
  Array.from(world.ledger.choose({ ...USUAL, policy: 'lfu' }, world.now));
  t.equal(world.evict(), 'B0 A0');
});

t.test('halfway through a change of policy, every segment can still be evicted, once', async (t) => {
  const world = cache({ policy: 'lru' }, 10_000).watch('A', 600);
  t.notOk(world.ledger.choose({ ...USUAL, policy: 'lfu' }, world.now).next().done);
  const evicted = world.evict().split(' ');
  t.same([evicted.length, new Set(evicted).size], [600, 600]);
});

t.test('under any policy, all that no viewer is at can be evicted, and nothing else', async (t) => {
  const step = fc.record({ kind: fc.nat(5), title: fc.nat(3), index: fc.nat(11), viewer: fc.nat(3) });
  const choice = fc.record({
    policy: fc.constantFrom(...POLICY_NAMES),
    admission: fc.constantFrom(...ADMISSION_NAMES),
    prefixSeconds: fc.nat(5),
  });
  const property = fc.property(
    choice,
    choice,
    fc.array(step, { maxLength: 150, size: 'max' }),
    (first, second, steps) => {
      const ledger = new Ledger(200, { ...USUAL, ...first, exponents: { frequency: 1, size: 1, recency: -1 } });
      const viewers = [0, 1, 2, 3].map(() => ({ title: '', index: 0 }));
      const held = new Set<string>();
      const guarded = (name: string) =>
        viewers.some(({ title, index }) => [0, 1, 2].some((ahead) => name === `${title} ${index + ahead}`));
      const evict = (now: number) => {
        const victim = ledger.victim(now) ?? ledger.lastVictim('prefix', now);
        const name = `${victim?.title.key} ${victim?.index}`;
        if (victim ? !held.delete(name) || guarded(name) : ![...held].every(guarded))
          throw new Error(`the victim was ${name}`);
        if (victim) ledger.resize(victim.title as Account, victim.index, 0, now);
        return victim;
      };
      for (const [now, { kind, title, index, viewer }] of steps.entries()) {
        const account = ledger.account(String(title), title === 0 ? Infinity : 48);
        if (kind <= 2) ledger.resize(account, index, held.add(`${title} ${index}`) && 1 + viewer, now);
        if (kind === 3)
          ledger.seat(Object.assign(viewers[viewer]!, { title: account.key, index }), account, index, now);
        if (kind === 4) ledger.unseat(Object.assign(viewers[viewer]!, { title: '' }), now);
        if (kind === 5) evict(now);
        if (now === 100) Array.from(ledger.choose({ ...USUAL, ...second }, now));
      }
      while (evict(steps.length));
    },
  );
  t.doesNotThrow(() => fc.assert(property, { seed: 7, numRuns: 400 }));
});
