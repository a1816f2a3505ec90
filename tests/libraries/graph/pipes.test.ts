import { beforeAll, describe, expect, test } from 'vitest';
import { FUNCTIONS } from '../../../src/sdk/graph-jobs/mapping/functions';
import { rejection } from '../../support/mesh';
import { openShop, useShops } from './support';

const { scenario, address } = useShops();

const T = '2024-02-29T13:04:05.678Z';
const MS = Date.parse(T);
const iso = (text: string) => Date.parse(`${text}Z`);
const near = (low: number, high: number) => expect.toSatisfy((value) => value >= low && value <= high);
const began = Date.now();
const recent = expect.toSatisfy((time) => +time >= began - 1_000 && +time <= Date.now());

type Case = [name: string, args: unknown[], result: unknown];

const DATE_PARTS = [
  ['FullYear', 2024, [2023, 0], '2023-01-29T13:04:05.678'],
  ['Month', 1, [5], '2024-06-29T13:04:05.678'],
  ['Date', 29, [30], '2024-03-01T13:04:05.678'],
  ['Hours', 13, [1, 2], '2024-02-29T01:02:05.678'],
  ['Minutes', 4, [59], '2024-02-29T13:59:05.678'],
  ['Seconds', 5, [0, 1], '2024-02-29T13:04:00.001'],
  ['Milliseconds', 678, [9], '2024-02-29T13:04:05.009'],
] as const;

const FROM_MATH = `abs acos acosh asin asinh atan atanh cbrt ceil clz32 cos cosh exp expm1 floor fround log log10 log1p
  log2 round sign sin sinh sqrt tan tanh trunc`.split(/\s+/);

const CASES: Case[] = [
  ['array.get', [['a', 'b'], 1], 'b'],
  ['array.get', [['a', 'b']], 'a'],
  ['array.get', [null, 1], undefined],
  ['array.length', [[1, 2, 3]], 3],
  ['array.length', [null], undefined],
  ['array.concat', [[1], [2, 3]], [1, 2, 3]],
  ['array.indexOf', [[1, 2, 1], 1, 1], 2],
  ['array.lastIndexOf', [[1, 2, 1], 1], 2],
  ['array.lastIndexOf', [[1, 2, 1], 1, 1], 0],
  ['array.join', [[1, 2], '-'], '1-2'],
  ['array.pop', [[1, 2]], 2],
  ['array.shift', [[1, 2]], 1],
  ['array.push', [[1], 2, 3], [1, 2, 3]],
  ['array.unshift', [[1], 2, 3], 3],
  ['array.reverse', [[1, 2]], [2, 1]],
  ['array.slice', [[1, 2, 3], 1, 2], [2]],
  ['array.splice', [[1, 2, 3], 1], [2, 3]],
  ['array.splice', [[1, 2, 3], 1, 1, 9], [2]],
  ['array.sort', [[10, null, 9]], [null, 9, 10]],
  ['array.sort', [['a', 'C', 'b'], 'DESCENDING'], ['C', 'b', 'a']],
  ['bitwise.and', [6, 3], 2],
  ['bitwise.or', [6, 3], 7],
  ['bitwise.xor', [6, 3], 5],
  ['bitwise.leftShift', [3, 2], 12],
  ['bitwise.rightShift', [-8, 1], -4],
  ['bitwise.unsignedRightShift', [-8, 28], 15],
  ['conditional.ternary', [0, 'yes', 'no'], 'no'],
  ['conditional.equality', [1, '1'], true],
  ['conditional.strict_equality', [1, '1'], false],
  ['conditional.inequality', [1, '1'], false],
  ['conditional.strict_inequality', [1, '1'], true],
  ['conditional.nullish', [null, 2], 2],
  ['conditional.nullish', [0, 2], 0],
  ...(
    [
      ['greater_than', 'gt', [false, false, true]],
      ['greater_than_or_equal', 'gte', [false, true, true]],
      ['less_than', 'lt', [true, false, false]],
      ['less_than_or_equal', 'lte', [true, true, false]],
    ] as const
  ).flatMap(([long, short, results]) =>
    [`conditional.${long}`, `conditional.${short}`, `number.${short}`].flatMap((name) =>
      results.map((result, a): Case => [name, [a, 1], result]),
    ),
  ),
  ['cron.nextDelay', ['* * * * * *'], 5],
  ['cron.nextDelay', ['*/2 * * * *'], near(5, 120)],
  ['cron.nextDelay', ['CRON_TZ=Asia/Tokyo 0/2 * * * * # often'], near(5, 120)],
  ['cron.nextDelay', ['@every 1m30s'], 90],
  ['cron.nextDelay', [7], -1],
  ['date.now', [], recent],
  [
    'date.yyyymmdd',
    [],
    expect.toSatisfy((day) => [began, Date.now()].some((ms) => new Date(ms).toISOString().slice(0, 10) === day)),
  ],
  ['date.parse', [T], MS],
  ['date.fromISOString', [T], new Date(T)],
  ['date.UTC', [2024, 1, 29, 13, 4, 5, 678], MS],
  ['date.UTC', [2024, 1], iso('2024-02-01T00:00')],
  ['date.toISOXString', [T], '20240229130405.678'],
  ['date.toISOXString', [], expect.stringMatching(/^\d{14}\.\d{3}$/)],
  ...['', 'UTC'].flatMap((zone): Case[] => [
    [`date.get${zone}Day`, [T], 4],
    ...DATE_PARTS.flatMap(([part, value, to, result]): Case[] => [
      [`date.get${zone}${part}`, [T], value],
      [`date.set${zone}${part}`, [T, ...to], iso(result)],
    ]),
  ]),
  ['date.getTime', [String(MS)], MS],
  ['date.getTime', ['2024-02-29'], iso('2024-02-29T00:00')],
  ['date.valueOf', [MS], MS],
  ['date.getTimezoneOffset', [T], 0],
  ['date.setTime', [T, 5], 5],
  ['date.toDateString', [T], 'Thu Feb 29 2024'],
  ['date.toISOString', [MS], T],
  ['date.toJSON', [MS], T],
  ['date.toString', [T], 'Thu Feb 29 2024 13:04:05 GMT+0000 (Coordinated Universal Time)'],
  ['date.toLocaleString', [T, 'de-DE'], '29.2.2024, 13:04:05'],
  ['date.toLocaleDateString', [T], '2/29/2024'],
  ['date.toLocaleTimeString', [T, 'en-GB', { timeZone: 'Asia/Tokyo' }], '22:04:05'],
  ['json.stringify', [{ a: 1, b: 2 }, ['a'], 1], '{\n "a": 1\n}'],
  ['json.parse', ['[1,{"a":null}]'], [1, { a: null }]],
  ['logical.and', [1, 'b'], 'b'],
  ['logical.or', [0, 'b'], 'b'],
  ['math.add', [1, [2, [3]]], 6],
  ['math.add', [], 0],
  ['math.subtract', [10, [1, 2]], 7],
  ['math.multiply', [2, [3, 4]], 24],
  ['math.divide', [24, [2, 3]], 4],
  ['math.divide', [1, 0], NaN],
  ...FROM_MATH.flatMap((name) => [-0.6, 2.7].map((x): Case => [`math.${name}`, [x], Math[name](x)])),
  ['math.atan2', [1, 0], Math.PI / 2],
  ['math.imul', [0xffffffff, 5], -5],
  ['math.pow', [2, 5], 32],
  ['math.hypot', [3, 4], 5],
  ['math.max', [1, 3, 2], 3],
  ['math.min', [2, 1, 3], 1],
  ['math.random', [], near(0, 1)],
  ['number.isFinite', ['1'], false],
  ['number.isFinite', [1], true],
  ['number.isInteger', [1.5], false],
  ['number.isInteger', [2], true],
  ['number.isNaN', ['x'], false],
  ['number.isNaN', [NaN], true],
  ['number.isEven', [4], true],
  ['number.isOdd', [-3], true],
  ['number.isOdd', [4], false],
  ['number.parseFloat', ['1.5kg'], 1.5],
  ['number.parseInt', ['ff', 16], 255],
  ['number.toFixed', [1.256, 2], '1.26'],
  ['number.toExponential', [1500, 1], '1.5e+3'],
  ['number.toPrecision', [1.256, 2], '1.3'],
  ['number.max', [1, 3], 3],
  ['number.min', [1, 3], 1],
  ['number.pow', [3, 2], 9],
  ['number.round', [2.5], 3],
  ['object.get', [{ 'a.b': 1, a: { b: 2 } }, 'a.b'], 1],
  ['object.get', [null, 'a'], undefined],
  ['object.set', [{ a: 1 }, 'b', 2], { a: 1, b: 2 }],
  ['object.set', [null, 'b', 2], { b: 2 }],
  ['object.create', ['a', 1, 'b', 2], { a: 1, b: 2 }],
  ['object.keys', [{ a: 1 }], ['a']],
  ['object.keys', [null], []],
  ['object.values', [{ a: 1 }], [1]],
  ['object.entries', [{ a: 1 }], [['a', 1]]],
  ['object.assign', [{ a: 1 }, { b: 2 }, null, { a: 3 }], { a: 3, b: 2 }],
  ['object.getOwnPropertyNames', [[7]], ['0', 'length']],
  ['object.getOwnPropertySymbols', [{ a: 1 }], []],
  [
    'object.getOwnPropertyDescriptor',
    [{ a: 1 }, 'a'],
    { value: 1, writable: true, enumerable: true, configurable: true },
  ],
  ['object.fromEntries', [[['a', 1]]], { a: 1 }],
  ['object.defineProperty', [{}, 'a', { value: 1, enumerable: true }], { a: 1 }],
  ['object.defineProperties', [{}, { a: { value: 1, enumerable: true }, hidden: { value: 2 } }], { a: 1 }],
  ['object.freeze', [{ a: 1 }], { a: 1 }],
  ['object.seal', [{ a: 1 }], { a: 1 }],
  ['object.preventExtensions', [{ a: 1 }], { a: 1 }],
  ['object.isFrozen', [{ a: 1 }], false],
  ['object.isSealed', [{ a: 1 }], false],
  ['object.isExtensible', [{ a: 1 }], true],
  ['object.hasOwnProperty', [{ a: 1 }, 'a'], true],
  ['object.hasOwnProperty', [{ a: 1 }, 'toString'], false],
  ['object.isPrototypeOf', [{}, {}], false],
  ['object.propertyIsEnumerable', [[1], 'length'], false],
  ['object.propertyIsEnumerable', [[1], '0'], true],
  ['string.concat', ['a', null, 1], 'a1'],
  ['string.split', ['a,b', ','], ['a', 'b']],
  ['string.charAt', ['abc', 1], 'b'],
  ['string.includes', ['abc', 'a', 1], false],
  ['string.includes', ['abc', 'a'], true],
  ['string.indexOf', ['aba', 'a', 1], 2],
  ['string.lastIndexOf', ['aba', 'a'], 2],
  ['string.startsWith', ['abc', 'b', 1], true],
  ['string.endsWith', ['abc', 'b', 2], true],
  ['string.slice', ['abcd', -3, -1], 'bc'],
  ['string.substring', ['abcd', 3, 1], 'bc'],
  ['string.toLowerCase', ['Ab'], 'ab'],
  ['string.toUpperCase', ['Ab'], 'AB'],
  ['string.trim', [' a '], 'a'],
  ['string.trimStart', [' a '], 'a '],
  ['string.trimEnd', [' a '], ' a'],
  ['string.padStart', ['7', 3, '0'], '007'],
  ['string.padEnd', ['7', 3], '7  '],
  ['string.replace', ['a.a.', '.', '!'], 'a!a.'],
  ['string.search', ['ab12', '\\d+'], 2],
  ['string.repeat', ['ab', 2], 'abab'],
  ['symbol.null', [], null],
  ['symbol.undefined', [], undefined],
  ['symbol.whitespace', [], ' '],
  ['symbol.object', [], {}],
  ['symbol.array', [], []],
  ['symbol.posInfinity', [], Infinity],
  ['symbol.negInfinity', [], -Infinity],
  ['symbol.NaN', [], NaN],
  ['symbol.date', [], recent],
  ['unary.not', [0], true],
  ['unary.positive', ['5'], 5],
  ['unary.negative', [5], -5],
  ['unary.bitwise_not', [5], -6],
];

const pipe = (...rows: unknown[]) => ({ '@pipe': rows });
const mapping = (subscribes: string, maps: object) => ({
  subscribes,
  activities: { t: { type: 'trigger', job: { maps } } },
});

describe('functions', () => {
  let results: Record<string, unknown>;
  beforeAll(async () => {
    let close!: () => Promise<void>;
    const shop = await openShop(address(), (given) => (close = given));
    const maps = CASES.map(([name, args], at) => {
      const cells = args.map((_, index) => `{t.output.data.${at}.${index}}`);
      return [`r${at}`, args.length > 0 ? pipe(cells, [`{@${name}}`]) : `{@${name}}`];
    });
    const app = await shop.deploy([mapping('all', Object.fromEntries(maps))]);
    results = (
      await app.run(
        'all',
        CASES.map(([, args]) => args),
      )
    ).data!;
    return close;
  });

  test.each(CASES.map((each, at) => [...each, at] as const))('%s of %j', (_name, _args, expected, at) => {
    expect(results[`r${at}`]).toEqual(expected);
  });

  test('every function has a case', () => {
    expect(new Set(CASES.map(([name]) => name))).toEqual(new Set(FUNCTIONS.keys()));
  });
});

scenario('rows, nested pipes and reductions', async ({ deploy }) => {
  const books = '{t.output.data.books}';
  const reduce = (...rows: unknown[]) => ({ '@reduce': rows });
  const app = await deploy([
    mapping('go', {
      fine: pipe(['{t.output.data.daysLate}', 2], ['{@math.multiply}', 15], ['{@math.min}']),
      pages: pipe([books, 0], reduce(pipe(['{$output}']), pipe(['{$item.pages}']), ['{@math.add}'])),
      firstOfLastRow: pipe([1, 2], ['{@math.add}', 9]),
      literalCell: pipe([['{t.output.data.daysLate}']]),
      queuedInsteadOfPrevious: pipe([100], pipe([1]), pipe([2]), ['{@math.add}']),
      variables: pipe(
        [{ a: 5, b: 6 }, []],
        reduce(pipe(['{$output}']), pipe(['{$key}', '{$index}', '{$item}', '{$input.b}'], ['{@string.concat}']), [
          '{@array.push}',
        ]),
      ),
      previousRowIsAccumulator: pipe([books, 1], reduce(['{@unary.negative}', 2], ['{@math.multiply}'])),
      variableHeadsRow: pipe(
        [books, {}],
        reduce(['{$item}'], ['{$output}', '{$key}', '{$item.pages}'], ['{@object.set}']),
      ),
      noCollection: pipe(['{t.output.data.none}', 7], reduce(['{$item}'])),
      noInitial: pipe([[]], reduce(['{$item}'])),
      locked: pipe([{ a: 1 }], ['{@object.freeze}'], ['{@object.isFrozen}']),
      reversed: pipe([books], ['{@array.reverse}'], ['{@array.get}']),
      untouched: '{t.output.data.books.0.pages}',
      length: '{t.input.data.books.length}',
      notInterpolated: 'late: {t.output.data.daysLate}',
      missing: '{t.output.data.no.such.path}',
      settings: '{$app.settings.currency}',
    }),
  ]);
  const run = async (daysLate: number) =>
    (await app.run('go', { daysLate, books: [{ pages: 100 }, { pages: 20 }] })).data;
  const expected = {
    fine: 6,
    pages: 120,
    firstOfLastRow: 3,
    literalCell: ['{t.output.data.daysLate}'],
    queuedInsteadOfPrevious: 3,
    variables: ['a056', 'b166'],
    previousRowIsAccumulator: 4,
    variableHeadsRow: { 0: 100, 1: 20 },
    noCollection: 7,
    noInitial: null,
    locked: true,
    reversed: { pages: 20 },
    untouched: 100,
    length: 2,
    notInterpolated: 'late: {t.output.data.daysLate}',
    settings: 'EUR',
  };
  expect(await run(3)).toStrictEqual(expected);
  // The first job has changed no literal of the manifest.
  expect(await run(30)).toStrictEqual({ ...expected, fine: 15 });
});

scenario('mappings reach no prototype and run no code', async ({ deploy }) => {
  const app = await deploy([
    mapping('go', {
      viaPath: '{t.output.data.constructor}',
      viaString: '{t.output.data.text.constructor.constructor}',
      viaProto: '{t.output.data.__proto__}',
      viaGet: pipe(['{t.output.data}', 'constructor'], ['{@object.get}']),
      viaArray: pipe([[1], 'map'], ['{@array.get}']),
      viaDescriptor: pipe([{}, '__proto__'], ['{@object.getOwnPropertyDescriptor}']),
      set: pipe([{}, '__proto__', { polluted: true }], ['{@object.set}'], ['{@json.stringify}']),
      assign: pipe(
        pipe([{}]),
        pipe(['{t.output.data.json}'], ['{@json.parse}']),
        ['{@object.assign}'],
        ['{@json.stringify}'],
      ),
      'spread[-]': pipe(['{t.output.data.json}'], ['{@json.parse}']),
      constructor: { prototype: { polluted: true } },
      pattern: pipe(['{t.output.data.text}', '"); process.exit(1); ("|x+'], ['{@string.concat}'], ['{@string.trim}']),
    }),
  ]);
  const json = '{"__proto__":{"polluted":true}}';
  const { data } = await app.run('go', { text: 'x', json });
  expect(Object.keys(data!).sort()).toEqual(['assign', 'constructor', 'pattern', 'set']);
  expect([data!.set, data!.assign]).toEqual([json, json]);
  expect({}).not.toHaveProperty('polluted');
  expect(data).not.toHaveProperty('polluted');
});

scenario(
  'a pipe that throws or grows without bound fails its job with 500, and the node goes on',
  async ({ deploy }) => {
    const many = Array.from({ length: 60 }, (_, index) => index);
    const double = (fn: string) => ({ '@reduce': [['{$output}', '{$output}'], [fn]] });
    const cases: [object, RegExp][] = [
      [pipe(['{'], ['{@json.parse}']), /^In t: \{@json.parse\} failed/],
      [pipe(['nonsense'], ['{@cron.nextDelay}']), /cron.nextDelay/],
      [pipe([5], ['{@string.trim}']), /needs a string, but got number/],
      [pipe(['x', 2 ** 28], ['{@string.repeat}']), /larger than 32 MiB/],
      [pipe(['x', 2 ** 28], ['{@string.padEnd}']), /larger than 32 MiB/],
      [pipe([[], 'length', 2 ** 31], ['{@object.set}']), /larger than 32 MiB/],
      [pipe([many, 'x'], double('{@string.concat}')), /larger than 32 MiB/],
      [pipe([many, [1]], double('{@array.concat}')), /larger than 32 MiB/],
      [pipe([[1], []], { '@reduce': [['{$output}', '{$output}'], ['{@array.push}']] }), /nested more than 100 deep/],
      [pipe([`${'a'.repeat(40)}!`, '^(a+)+$'], ['{@string.search}']), /takes too long/],
    ];
    const app = await deploy([...cases.map(([x], at) => mapping(`bad${at}`, { x })), mapping('good', { x: 1 })]);
    for (const [at, [, message]] of cases.entries()) {
      expect(await rejection(app.run(`bad${at}`))).toMatchObject({
        code: 500,
        message: expect.stringMatching(message),
      });
    }
    expect((await app.run('good')).data).toEqual({ x: 1 });
  },
);
