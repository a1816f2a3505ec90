// Runs that share a snapshot must compute just what runs do that each evaluate the whole bundle.
import { setImmediate } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { whenOver } from '../../../src/base/coroutine';
import { loggerFrom } from '../../../src/base/logger';
import { replayJournal } from '../../../src/sandbox/execution/replay';
import { bundleOf, hostOf, interleave, takeLoads, unshared } from './harness';

/** What runs give that each evaluate the whole bundle. A case that only throws would agree with anything that throws. */
async function expectedOf(code: string) {
  const expected = await interleave(unshared(code));
  expect(expected.results).toEqual(Array(8).fill(expect.any(Array)));
  return expected;
}

async function compare(source: string, files?: Record<string, string>) {
  const code = await bundleOf(source, files);
  const expected = await expectedOf(code);
  expect(expected.loads).toBeGreaterThanOrEqual(8);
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
  'a regular expression that is used, then reset': `const re = /\\d/g;
    const step = (n, id) => { const seen = [re.lastIndex, re.exec('1234567')[0]]; if (id % 2) re.lastIndex = 0; return seen; };`,
  'a cache by template': `const cache = new WeakMap(), seen = new WeakSet();
    const tag = (strings, n) => { if (!cache.has(strings)) cache.set(strings, []); return [cache.get(strings).push(n), seen.has(strings.raw), !seen.add(strings.raw)]; };
    const step = (n) => tag\`of \${n}\`;`,
  'a delete that awaits its key': `const o = { a: 1, b: 2, c: 3 }; const later = async (n) => (await wf.sleep(1), 'abc'[n % 3]);
    const step = async (n) => { const seen = { ...o }; delete o[await later(n)]; return seen; };`,
  'an object that only super reaches': `class A { n = 0; count() { return this.n++; } }
    const { next } = new (class extends A { next = () => super.count(); })();
    const { other } = new (class extends A { constructor() { super().other = () => super.count(); } })();
    const step = () => [next(), other()];`,
  'properties of a DataView or a promise': `const view = Object.assign(new DataView(new ArrayBuffer(1)), { at: { n: 0 } });
    const ready = Object.assign(Promise.resolve(), { at: { n: 0 } });
    const step = (n) => [view.at.n++, ready.at.n++, view.last, Object.assign(view, { last: n }).last];`,
  'private fields of a typed array or a promise': `class Bytes extends Uint8Array { #at = 0; next() { return this.#at++; } }
    class Ready extends Promise { #at = 0; next() { return this.#at++; } }
    const bytes = new Bytes(1), ready = Ready.resolve(); const step = () => [bytes.next(), ready.next()];`,
  'an optional chain in brackets': `const list = []; const step = (n) => (list?.push)(n);`,
  'a cache by a class of the host': `const cache = new WeakMap();
    const step = (n) => [Blob, Blob.prototype].map((key) => [cache.get(key), !cache.set(key, n)]);`,
  'the order of handlers': `const step = async () => {
      const order = [], note = (name) => () => order.push(name), failed = Promise.reject(new TypeError('own'));
      await Promise.all([failed.catch(note('a')).then(note('b')), Promise.allSettled([failed]).then(note('c')), failed.then(null, note('d')).then(note('e')).then(note('f'))]);
      return order;
    };`,
  'a computed name on a typed array': `const bytes = new Uint8Array(2), key = 'last';
    const step = (n) => { const seen = [bytes[key], ...bytes]; bytes[key] = bytes[n % 2] = n; if (n % 3 === 0) delete bytes[key]; return seen; };`,
  'an object that only new.target reaches': `function A() { return () => () => new.target.n++; }
    const count = Reflect.construct(A, [], Object.assign(function () {}, { n: 0 })); const step = () => count()();`,
  "an object that only a literal's super reaches": `const { add } = { __proto__: { list: [] }, add() { return (() => super.list.push(1))(); } }; const step = () => add();`,
  'the setter of __proto__': `const o = {}, p = {};
    const step = (n) => { const seen = [o.z, p.z]; o.__lookupSetter__('__proto__').call(o, { z: n }); ({}).__lookupSetter__('__proto__').call(p, { z: n }); return seen; };`,
  'everyday uses of rare forms': `class A { #n = 0; #add() { return this.#n++; } add = this.#add.bind(this); twice() { return this.#add(); } } const a = new A();
    const count = ((o, next = () => o.n++) => next)({ n: 0 });
    const step = (n) => [a.add(), a.twice(), count(), Array.from.call(Array, [n]), JSON.parse('{"a":1}', function (key, value) { return key ? this[key] + n : value; })];`,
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
  'an error': `const declined = wf.ApplicationFailure.create({ message: 'declined' });
    const step = (n) => [declined.details, wf.ApplicationFailure.fromError(declined, { details: [n] }).message];`,
  'a buffer that can grow': `const buffer = new ArrayBuffer(0, { maxByteLength: 9 }); const step = () => (buffer.resize(buffer.byteLength + 1), buffer.byteLength);`,
  'a part of a buffer': `const { data } = wf.defaultPayloadConverter.toPayload('text'); const step = (n) => data[1]++;`,
  WebAssembly: `const { next: count } = new WebAssembly.Instance(new WebAssembly.Module(new Uint8Array([0, 97, 115, 109, 1, 0, 0, 0, 1, 5, 1, 96, 0, 1, 127,
      3, 2, 1, 0, 6, 6, 1, 127, 1, 65, 0, 11, 7, 8, 1, 4, 110, 101, 120, 116, 0, 0, 10, 13, 1, 11, 0, 35, 0, 65, 1, 106, 36, 0, 35, 0, 11]))).exports;
    const step = () => count();`,
  'a storage that it enters': `const storage = new AsyncLocalStorage(); storage.enterWith('loaded'); const step = () => storage.getStore();`,
  'a call that is named as those of the bundler': `let calls = 0; function init_tables() { calls++; } init_tables();
    const at = Date.now(); const step = () => [calls, at];`,
  'a private method as a value': `class A { #m() {} count() { return (this.#m.n = (this.#m.n ?? 0) + 1); } } const step = () => new A().count();`,
  'a closure in the head of a loop': `let count; for (const o = { n: 0 }, _ = (count = () => o.n++); false; ); const step = () => count();`,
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
  const { results } = await expectedOf(code);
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
  'assigns to a typed array': `const bytes = new Uint8Array(1); const step = (n) => [bytes.last, Object.assign(bytes, { last: n }).last];`,
  'gives a singleton the fields of a subclass': `let only; class A { constructor() { return (only ??= this); } } new A();
    let last; class B extends A { mark = last; } class C extends A { ['ma' + 'rk']; }
    const step = (n, id) => { const seen = Object.entries(only); last = n; id % 2 ? new B() : new C(); return seen; };`,
  'fills a weak map with symbols': `const map = new WeakMap(); const step = (n) => { for (let i = 0; i < 600; i++) map.set(Symbol(), n); };`,
  "destructures V8's words": `const o = {}; const step = (n) => { try { o[n](); } catch ({ message }) { return message; } };`,
  "reads V8's words as it loads": `const o = {}; let words; try { o.push(); } catch (error) { words = error.message; } const step = () => words.length;`,
  "reads V8's words for a loop": `let item; const step = (n) => { try { for (item of n); } catch (error) { return String(error); } };`,
  "gives V8's words to a promise's handler": `const o = {}; const step = (n, id) => { const failed = (async () => o[n]())(); return id % 2 ? failed.catch(String) : failed.then(null, String); };`,
  "finds V8's words among settled promises": `const o = {}; const step = async (n) => (await Promise.allSettled([(async () => o[n]())()])).map(({ reason }) => String(reason));`,
  'assigns to a large typed array': `const bytes = new Uint8Array(2000), key = 'last'; const step = (n) => (bytes[key] ??= n);`,
  'gives JSON.parse() a shared object': `const o = { a: 1 };
    const step = (n) => { const seen = o.a; JSON.parse('{"x":1,"y":2}', function (key, value) { if (key === 'x') this.y = o; return key === 'a' ? n : value; }); return seen; };`,
  'has Array.of() fill a shared array': `const list = []; const step = (n) => { const seen = [...list]; Array.of.call(function () { return list; }, n); return seen; };`,
  'calls eval': `let total = 0; const step = (n) => (0, eval)('1 + 1') + eval('total += n');`,
  'keeps a large collection': `const list = []; const step = (n) => list.push(...Array(600).fill(n));`,
  "reads V8's words for its mistake": `const o = {}; const step = (n) => { try { o[n](); } catch (error) { return String(error); } };`,
};

test.for(Object.keys(RERUN))('a run that %s is replayed with its own copy', async (name) => {
  expect((await compare(RERUN[name])).reruns).toBeGreaterThan(0);
});

const NOT_SHARED: Record<string, string> = {
  'declares a captured parameter again': `const count = (function (o, next = () => o.n++) { var o = 1; return next; })({ n: 0 }); const step = () => count();`,
  'hands on a closure among parameters': `(function* (o, _ = (globalThis.count = () => o.n++)) {})({ n: 0 }); const step = () => globalThis.count();`,
  'destructures a built-in function into a property': `const o = {}; class A { constructor() { ({ assign: this.assign } = Object); } } const step = (n) => new A().assign(o, { [n]: 1 });`,
};

test.for(Object.keys(NOT_SHARED))('a bundle that %s is not shared', async (name) => {
  expect((await compare(NOT_SHARED[name])).warnings).toEqual([expect.stringContaining('evaluates the whole')]);
});

test("a logger that reads attributes later sees their run's state", async () => {
  const code = await bundleOf(`class Total { #n = 0; add(n) { this.#n += n; } toJSON() { return this.#n; } }
    const state = { list: [], map: new Map(), at: new Date(0), bytes: new Uint8Array(1), total: new Total() }; state.self = state;
    const step = (n) => {
      state.list.push(n); state.map.set(n, state.list); state.at.setTime(n); state.bytes[0] = n; state.total.add(n);
      wf.log.info('step', { state, own: [{ list: state.list }], error: Object.assign(new Error('no'), { list: state.list }) });
    };`);
  const logsOf = async (bundle: string) => {
    const kept: any[] = [];
    const host = { ...hostOf(bundle), logger: loggerFrom((_, __, attributes) => kept.push(attributes)) };
    for (const id of [1, 2]) {
      const spec = { workflowType: 'main', taskQueue: '', args: [host.converter.toStored(id, 'result')] };
      const lineage = { chainId: '', chainStartedAtMs: 0, attempt: 1 };
      const started = { type: 'started', atMs: 0, spec, lineage, seed: '' } as const;
      const execution = await replayJournal(host, { workflowId: `id ${id}`, runId: `run ${id}` }, [started]);
      await whenOver(execution.activate({ type: 'activated', atMs: 1, historyLength: 1, historySize: 0 }));
      execution.flushOutputs();
    }
    return kept.map(({ state, own, error }) =>
      JSON.stringify([{ ...state, map: [...state.map], self: state.self === state }, own, String(error), error.list]),
    );
  };
  const expected = await logsOf(unshared(code));
  expect([expected.length, takeLoads()]).toEqual([2, 2]);
  expect([await logsOf(code), takeLoads()]).toEqual([expected, 1]);
});

test('a run that its budget stops in the middle of shared code leaves nothing behind', async () => {
  const code = await bundleOf(`import _ from 'lodash'; const state = { n: 0 };
    const step = (n, id, turn) => { while (id === 3 && turn === 1) _.times(9, () => (state.n += +_.uniqueId())); return [state.n++, _.uniqueId()]; };`);
  const { results } = await interleave(unshared(code), 8, 1_000);
  expect(results[3]).toMatch(/^RunawayError/);
  expect((await interleave(code, 8, 1_000)).results).toEqual(results);
});

test('what a module does later does not show in the run for which its cost is measured', async () => {
  await compare(`const state = { n: 0 }; let seen; const { workflowId } = wf.workflowInfo();
    Promise.resolve().then(() => { const { n } = state; seen = n; state.n = workflowId ? 1 : 2; });
    const step = async () => { await null; return [seen, state.n]; };`);
});

test('a promise that is rejected as a module loads fails no run that handles it', async () => {
  await compare(`const failed = Promise.reject(new Error('none')); const step = () => failed.catch(() => 'handled');`);
});

test.for(['', 'Date.now();'])('a method that a bundle adds to arrays changes no shared array: %s', async (before) => {
  onTestFinished(() => void Reflect.deleteProperty(Array.prototype, 'append'));
  const source = (assign: string) => `const list = []; ${before}
    Array.prototype.append ${assign} function (item) { return this.push(item); };
    const step = (n, id) => { if (id === 3) try { list[n](); } catch (error) { String(error); } return list.append(n); };`;
  const code = await bundleOf(source('='));
  const { results } = await expectedOf(code);
  Reflect.deleteProperty(Array.prototype, 'append');
  expect(await interleave(code)).toMatchObject({
    results,
    warnings: expect.arrayContaining([expect.stringMatching(/append/)]),
  });
  // Another version finds the method there.
  expect((await interleave(await bundleOf(source('??=')))).results).toEqual(results);
});

test.for([
  ['as it loads', 'spin(); const step = (n) => n;'],
  ['in a run', 'const step = (n, id) => id === 3 && spin();'],
])('code that exceeds its budget only when it is rewritten is run as it was written: %s', async ([, source]) => {
  const code = await bundleOf(`const spin = () => { while (/jetmesh\\./.test((o) => o.n++)); }; ${source}`);
  const { results } = await expectedOf(code);
  expect(await interleave(code, 8, 500)).toMatchObject({ results, reruns: 1 });
});

test("a command keeps its run's payloads and headers while other runs take their turns", async () => {
  const host = hostOf(
    await bundleOf(`const step = (n, id) => wf.proxyActivities({ startToCloseTimeout: 1000 }).pay(id);`, {
      'converter.js': `const scratch = new Uint8Array(8); let at = 0;
        export const payloadConverter = { toPayload: (n) => ((scratch[at] = n), { metadata: {}, data: scratch.subarray(at, ++at) }) };`,
      'interceptors.js': `const tenant = { metadata: {} };
        const scheduleActivity = (input, next) => ((tenant.data = Uint8Array.of(input.args[0])), next({ ...input, headers: { tenant } }));
        export const interceptors = () => ({ outbound: [{ scheduleActivity }] });`,
    }),
  );
  const commands = [];
  for (const id of [1, 2]) {
    const spec = { workflowType: 'main', taskQueue: '', args: [host.converter.toStored(id, 'result')] };
    const lineage = { chainId: '', chainStartedAtMs: 0, attempt: 1 };
    const started = { type: 'started', atMs: 0, spec, lineage, seed: '' } as const;
    const execution = await replayJournal(host, { workflowId: `id ${id}`, runId: `run ${id}` }, [started]);
    commands.push(
      ...(await whenOver(execution.activate({ type: 'activated', atMs: 1, historyLength: 1, historySize: 0 }))),
    );
  }
  expect(takeLoads()).toBe(1);
  expect(commands).toMatchObject(
    [1, 2].map((id) => ({ args: [{ data: Uint8Array.of(id) }], headers: { tenant: { data: Uint8Array.of(id) } } })),
  );
});

test('a module that keeps a payload leaves the other buffers of the process alone', async () => {
  const code = await bundleOf(`const header = wf.defaultPayloadConverter.toPayload('v1');
    const step = () => JSON.allocate(header.data.length);`);
  const buffers: Buffer[] = [];
  Reflect.set(JSON, 'allocate', () => void buffers.push(Buffer.from('paid')));
  onTestFinished(() => void Reflect.deleteProperty(JSON, 'allocate'));
  await interleave(code);
  expect(new Set(buffers.map(String))).toEqual(new Set(['paid']));
});

test("code that awaits something that is not durable goes on with its own run's state", async () => {
  const code = await bundleOf(`let last; const state = {};
    const step = (n, id) => {
      state.own = n;
      const { later } = JSON;
      (async () => { last = await later(n); state.last = await later(n); })();
      (async () => { await later(); const { own } = state; state.read = own; })();
      return [last, state.last, state.read].filter((seen) => seen !== undefined).map((seen) => Math.floor(seen / 10) === id);
    };`);
  Reflect.set(JSON, 'later', (n: number) => setImmediate().then(() => setImmediate().then(() => setImmediate(n))));
  onTestFinished(() => void Reflect.deleteProperty(JSON, 'later'));
  const seen = JSON.stringify((await interleave(code)).results);
  expect(seen).toContain('true');
  expect(seen).not.toContain('false');
});

test("id libraries and the clock's other readers are shared, and follow each run's seed and time", async () => {
  const { results, loads } = await compare(`
    import { v1, v4, v7 } from 'uuid'; import { nanoid } from 'nanoid'; import { Buffer } from 'buffer';
    const format = new Intl.DateTimeFormat('en', { year: 'numeric', timeZone: 'UTC' });
    const bytes = Buffer.alloc(1);
    const step = () => ({
      ids: [v1(), v4(), v7(), nanoid()],
      count: ++bytes[0],
      years: [format.format(), format.formatToParts()[0].value, [undefined].map(format.format)[0], Intl.DateTimeFormat('en', { year: 'numeric' }).format()],
      lags: [new Event('a').timeStamp, new File([], 'a').lastModified].map((atMs) => atMs - Date.now()),
    });`);
  const steps = (results as string[][]).flatMap((seen) =>
    seen.filter((_, index) => index % 4 === 0).map((it) => JSON.parse(it)),
  );
  expect(new Set(steps.flatMap(({ ids }) => ids)).size).toBe(8 * 4 * 4);
  expect(steps.at(-1)).toMatchObject({ count: 4, years: Array(4).fill('2001'), lags: [0, 0] });
  expect(loads).toBe(1);
});
