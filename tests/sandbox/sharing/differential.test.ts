// Runs that share a snapshot must compute just what runs do that each evaluate the whole bundle.
import { expect, test } from 'vitest';
import { bundleOf, interleave, unshared } from './harness';

async function compare(source: string, files?: Record<string, string>) {
  const code = await bundleOf(source, files);
  const expected = await interleave(unshared(code));
  expect(expected.loads).toBeGreaterThanOrEqual(8);
  expect(expected.results).toEqual(Array(8).fill(expect.any(Array)));
  const shared = await interleave(code);
  expect(shared.results).toEqual(expected.results);
  return shared;
}

const SHARED: Record<string, string> = {
  variables: `let a = 0, b, c = 'c'; const step = (n) => { a += n; [b, { c = 'd' }] = [a++, {}]; for (b of [b + 1]); b ||= 1; return [a, b, c]; };`,
  closures: `const make = (n) => () => n++; const counters = [make(0)];
    for (let i = 0; i < 2; i++) counters.push(() => (i += 2));
    switch (1) { case 1: let s = 0; counters.push(() => s++); }
    try { throw 5; } catch (e) { counters.push(() => e++); }
    { let block = 1; counters.push(() => (block *= 2)); }
    const step = () => counters.map((count) => count());`,
  'objects that only a closure reaches': `const counters = [
      (() => { const o = { n: 0 }; return () => o.n++; })(),
      (function () { return () => this.n++; }).call({ n: 0 }),
      (function () { return () => arguments[0].n++; })({ n: 0 }),
      (function own() { own.n = 0; return () => own.n++; })(),
      function (o) { return this.n++ + o.n++; }.bind({ n: 0 }, { n: 0 }),
      new (class { n = 0; count = () => this.n++; })().count,
      (class Own { static n = 0; static count() { return Own.n++; } }).count,
      Array.prototype.push.bind([]),
    ];
    const step = () => counters.map((count) => count(1));`,
  'properties and their order': `const o = { a: 1, b: 2, c: 3, 1: 0 };
    const step = (n, id) => { if (id % 2) delete o['abc'[n % 3]]; o['abcdef'[n % 6]] = n; if (n % 7 === 0) delete o?.[1]; return o; };`,
  arrays: `const list = [3, 1, 2]; const { push } = Array.prototype;
    const step = (n) => {
      push.call(list, n); list[['sort', 'reverse', 'shift'][n % 3]](); Array.prototype.unshift.apply(list, [n]);
      if (n % 5 === 0) list.length = 1;
      return list;
    };`,
  reflection: `const o = {}; const { assign, defineProperty: define } = Object; const { Reflect: { set } } = globalThis;
    const [p, q, r, s] = [{}, {}, [], {}];
    const step = (n) => {
      assign(o, { [n]: 1 }); define(p, n, { value: n, enumerable: true, configurable: true }); set(q, n, 1);
      Object.getOwnPropertyDescriptor(Array.prototype, 'push').value.call(r, n);
      const before = s.inherited; Object.setPrototypeOf(s, { inherited: n });
      return [o, p, q, r, before];
    };`,
  patterns: `const [a, b, c] = [{}, {}, []]; const take = ({ assign }) => ({ assign });
    const step = (n) => {
      take(Object).assign(a, { [n]: 1 }); (({ assign: put = 0 }) => put(b, { [n]: 1 }))(Object);
      for (const [{ push }] of [[[]]]) push.call(c, n);
      return [a, b, c];
    };`,
  'optional chains': `const o = { list: [], map: new Map(), get() { return this.list; }, inner: { a: 1, b: 2 } };
    const step = (n, id) => {
      const some = id % 3 ? o : undefined;
      if (n % 4 === 1) delete some?.inner.a;
      return [some?.list.push(n), some?.map.set(n, 1).set(-n, 1).size, some?.get?.().push(n), o.none?.().push(n), o];
    };`,
  'maps and sets': `class Counts extends Map { set(key) { return super.set(key, (this.get(key) ?? 0) + 1); } }
    const map = new Map([['a', { n: 0 }]]), set = new Set([1, 2]), counts = new Counts();
    const step = (n) => { map.get('a').n++; map.set(n, 1); if (n % 3 === 0) set.clear(); [n].forEach(set.add, set); counts.set(n % 2); return [[...map], [...set], [...counts]]; };`,
  'a loop over a map that waits': `const map = new Map([[1, 1], [2, 2]]);
    const step = async (n) => {
      const seen = []; const keys = map.keys();
      for (const [key] of map) { seen.push(key); if (key === 1) map.set(n + 5, 0); await wf.sleep(1); if (key > 2) map.delete(key); }
      return [seen, [...keys]];
    };`,
  'weak collections': `const key = {}, map = new WeakMap([[key, { n: 0 }]]), other = new WeakMap(), set = new WeakSet();
    const step = (n) => { const seen = [map.get(key).n++, other.get(key), set.has(key), set.has(Object)]; other.set(key, n); set.add(key).add(Object); return seen; };`,
  'private fields': `class A { #n = 0; #list = []; static #all = 0; count(n) { this.#list.push(n); return [this.#n++, A.#all++, this.#list]; } }
    const a = new A(); const step = (n) => a.count(n);`,
  'an assignment that awaits its value': `const o = { n: 0 }; let v = 0; const later = async (n) => (await wf.sleep(1), n);
    const step = async (n) => { const seen = [o.n, v]; o.n = await later(n); v = await later(n); return seen; };`,
  'regular expressions, dates and bytes': `const re = /\\d/g, date = new Date(0), bytes = new Uint8Array(4), view = new DataView(bytes.buffer);
    const step = (n) => { date.setTime(+date + n); bytes[n % 4]++; view.setUint8(0, bytes[0] + 1); return [re.exec('1234567')[0], date, [...bytes]]; };`,
  proxies: `const target = { n: 0 }, proxy = new Proxy({ n: 0 }, {});
    const step = () => [proxy.n++, new Proxy(target, {}).n++];`,
  'functions made from text': `const o = { n: 0 }; const count = new Function('let n = 0\\nconst o = { n }\\nreturn () => {\\no.n++\\nn++\\nreturn n + o.n }')();
    const step = () => [count(), Function('o', 'with (o) return n++')(o), (() => {}).constructor === Function];`,
  'a fulfilled promise': `const ready = Promise.resolve(); const step = (n) => ready.then(() => [n, wf.workflowInfo().workflowId]);`,
  globalThis: `globalThis.list = []; const step = (n) => [globalThis.list.push(n), (globalThis.last ??= n)];`,
  prototypes: `class A {} const a = new A(); const step = (n) => { const seen = a.last; A.prototype.last = n; return seen; };`,
  'a module that loads within a run': `const step = async (n) => (await import('./lazy.js')).count(n);`,
  "a module that changes another's export": `import { count } from './lazy.js'; import './patch.js'; const step = (n) => [count(n), count.patched++];`,
  'registered classes': `class Money { cents = 1; } wf.registerClass(Money);
    const step = () => wf.defaultPayloadConverter.fromPayload(wf.defaultPayloadConverter.toPayload(new Money())) instanceof Money;`,
  lodash: `import _ from 'lodash'; _.uniqueId(); const square = _.memoize((n) => n * _.uniqueId());
    const step = (n, id) => {
      if (id % 2) { _.mixin({ ['own' + n]: () => n }); _.templateSettings.interpolate = /{{(.+?)}}/g; }
      return [_.uniqueId(), Object.keys(_).slice(-3), _.template('{{n}}')({ n }), square(n % 2), _.get({ a: [n] }, 'a[0]'),
        _.times(900, () => _.rest(() => {})).filter((fn) => Object.hasOwn(fn, 'toString')).length, _.shuffle([1, 2, 3, 4]), _.now(), _([3, n]).push(1).sort().value(), _.cloneDeep(new Map([[1, new Set([n])]])).size];
    };`,
  luxon: `import { DateTime, Duration, Settings } from 'luxon';
    const step = (n, id, turn) => {
      if (turn === 1 && id % 2) { Settings.defaultZone = 'Asia/Tokyo'; Settings.defaultLocale = 'fr'; }
      return [DateTime.now().plus({ months: n }).toFormat('DDDD ZZ'), Duration.fromObject({ hours: n }).toHuman()];
    };`,
  zod: `import { z } from 'zod';
    let made = 0; const Flat = z.strictObject({ id: z.number().default(() => made++), tags: z.lazy(() => (made += 10, z.string())).optional() });
    const Pair = z.object({ n: z.number().refine(() => ++made % 2), inner: z.object({ s: z.string().default('s') }) });
    const Tree = z.object({ name: z.string().min(2), mail: z.email().optional(), get kids() { return z.array(Tree).default([]); } });
    const step = (n, id, turn) => {
      if (turn === 1 && id % 2) z.config(z.locales.fr());
      if (turn === 2) z.globalRegistry.add(Tree, { description: 'of ' + id });
      return [made, Flat.parse({}), Pair.safeParse({ n, inner: {} }), Pair.safeParse({ n: '' }).error.message, Tree.safeParse({ name: n, mail: 'a' }).error.issues, Tree.parse({ name: 'ab', kids: [{ name: 'cd' }] }), Tree.description,
        z.toJSONSchema(Tree.extend({ n: z.literal(n) }))];
    };`,
  ajv: `import Ajv from 'ajv'; const ajv = new Ajv(); const check = ajv.compile({ type: 'number', maximum: 30 });
    const step = (n) => { ajv.addSchema({ const: n }, 'of' + n); return [check.errors, check(n), ajv.validate('of' + n, 1), Object.keys(ajv.schemas)]; };`,
};
const FILES = {
  'lazy.js': `let total = 0; export const count = (n) => (total += n);`,
  'patch.js': `import { count } from './lazy.js'; count.patched = count(7);`,
};

test.for(Object.keys(SHARED))('runs share one evaluation, and each has its own state: %s', async (name) => {
  expect(await compare(SHARED[name], FILES)).toMatchObject({ loads: 1, reruns: 0, warnings: [] });
});

const OWN_EVALUATION: Record<string, string> = {
  'a random number': `const drawn = Math.random(); const step = () => drawn;`,
  'the time': `const at = new Date(); const step = () => at;`,
  'the run': `const { workflowId } = wf.workflowInfo(); const step = () => workflowId;`,
  'a promise': `const order = []; Promise.resolve().then(() => order.push('later')); const step = (n) => [order.push(n), order];`,
  'a promise that waits': `let open; const gate = new Promise((resolve) => (open = resolve)); const step = (n) => (open(n), gate);`,
  'a promise of an object': `const ready = Promise.resolve({ n: 0 }); const step = async () => (await ready).n++;`,
  'a microtask': `const order = []; queueMicrotask(() => order.push('later')); const step = (n) => [order.push(n), order];`,
  'a generator': `const ids = (function* () { for (let id = 0; ; ) yield id++; })(); const step = () => ids.next();`,
  'an iterator': `const items = [1, 2, 3, 4].values(); const step = () => items.next();`,
  'a URL': `const url = new URL('http://localhost'); const step = (n) => (url.searchParams.append('n', n), url);`,
  'a saga': `const saga = new wf.Saga(); const step = () => (saga.addCompensation(() => {}), saga.compensations.length);`,
};

test.for(Object.keys(OWN_EVALUATION))('a module that loads with %s is evaluated for each run', async (name) => {
  const library = `Reflect.libraryLoads = (Reflect.libraryLoads ?? 0) + 1; let n = 0; export const next = () => n++;`;
  const source = OWN_EVALUATION[name].replace('const step', 'const inner');
  const code = await bundleOf(
    `import { next } from './library.js'; ${source} const step = async (n) => [next(), await inner(n)];`,
    {
      'library.js': library,
    },
  );
  const { results } = await interleave(unshared(code));
  Reflect.deleteProperty(Reflect, 'libraryLoads');
  expect(await interleave(code)).toMatchObject({ results, reruns: 0 });
  // What comes before it is still shared: one try that went too far, and the snapshot.
  expect(Reflect.get(Reflect, 'libraryLoads')).toBe(2);
});

const RERUN: Record<string, string> = {
  freezes: `const o = { n: 0 }; const step = (n, id, turn) => { if (id % 2 && turn === 2) try { Object.freeze(o); } catch {} return [Reflect.set(o, 'n', n), o]; };`,
  'defines for good': `const o = {}; const step = (n, id, turn) => { if (turn > 1) Object.defineProperty(o, n, { enumerable: true, value: n }); return o; };`,
  'adds to a zod schema': `import { z } from 'zod'; const shape = { a: z.number() }, Schema = z.object(shape);
    const step = (n, id) => { if (id % 2) shape.b = z.string(); return Schema.safeParse({ a: n }).success; };`,
  'names a property of a typed array': `const bytes = new Uint8Array(1); const step = (n) => (bytes.first ??= n);`,
  'calls eval': `let total = 0; const step = (n) => (0, eval)('1 + 1') + eval('total += n');`,
  'keeps a large collection': `const list = []; const step = (n) => list.push(...Array(600).fill(n));`,
  "reads V8's words for its mistake": `const o = {}; const step = (n) => { try { o[n](); } catch (error) { return String(error); } };`,
};

test.for(Object.keys(RERUN))('a run that %s is replayed with its own copy', async (name) => {
  expect((await compare(RERUN[name])).reruns).toBeGreaterThan(0);
});

test('a run that its budget stops in the middle of shared code leaves nothing behind', async () => {
  const code = await bundleOf(`import _ from 'lodash'; const state = { n: 0 };
    const step = (n, id, turn) => { while (id === 3 && turn === 1) _.times(9, () => (state.n += +_.uniqueId())); return [state.n++, _.uniqueId()]; };`);
  const { results } = await interleave(unshared(code), 8, 1_000);
  expect(results[3]).toMatch(/^RunawayError/);
  expect((await interleave(code, 8, 1_000)).results).toEqual(results);
});
