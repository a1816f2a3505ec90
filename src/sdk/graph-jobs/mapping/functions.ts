import { type Context, createContext, Script } from 'node:vm';
import { array, object } from './collections';
import { cron, date } from './dates';
import type { Library, PipeFunction } from './library';
import { checkSize, MOST_VALUES, VALUE_SIZE } from './values';

const CALL_WORK = 256;
/** A search that times out gets a second, longer try, in case the process was only stalled during the first. */
const SEARCH_TIMEOUTS_MS = [100, 1_000];

const words = (names: string): string[] => names.trim().split(/\s+/);

function each(names: string, make: (name: any) => PipeFunction): Library {
  return Object.fromEntries(words(names).map((name) => [name, make(name)]));
}

function text(value: unknown): string {
  if (typeof value === 'string') return value;
  throw new TypeError(`It needs a string, but got ${value === null ? 'null' : typeof value}`);
}

function numeric(value: unknown): number {
  if (typeof value === 'number') return value;
  throw new TypeError(`It needs a number, but got ${value === null ? 'null' : typeof value}`);
}

const flat = (operands: unknown[]): any[] => operands.flat(Infinity);

function indentsIn(value: unknown, depth = 0): number {
  if (typeof value !== 'object' || value === null) return depth;
  return Object.values(value).reduce<number>((sum, member) => sum + indentsIn(member, depth + 1), depth);
}

const comparisons: Library = { gt: (a, b) => a > b, gte: (a, b) => a >= b, lt: (a, b) => a < b, lte: (a, b) => a <= b };

let searching: { script: Script; context: Context } | undefined;

/**
 * A regular expression can run for ever, and only a `vm` script can be given a timeout. The script's text is fixed, and
 * the subject and the pattern are passed to it as data.
 */
function search(subject: unknown, pattern: unknown): number {
  const source = String(pattern ?? '');
  if (!/[*+?{|]/.test(source)) return text(subject).search(source);
  const { script, context } = (searching ??= {
    script: new Script('subject.search(source)'),
    context: createContext(),
  });
  Object.assign(context, { subject: text(subject), source });
  for (const timeout of SEARCH_TIMEOUTS_MS) {
    try {
      return script.runInContext(context, { timeout }) as number;
    } catch (error) {
      if ((error as { code?: string }).code !== 'ERR_SCRIPT_EXECUTION_TIMEOUT') throw error;
    }
  }
  throw new RangeError('The pattern takes too long on this text. Use a simpler one');
}

const LIBRARIES: Record<string, Library> = {
  array,
  cron,
  date,
  object,
  bitwise: {
    and: (a, b) => a & b,
    or: (a, b) => a | b,
    xor: (a, b) => a ^ b,
    leftShift: (a, b) => a << b,
    rightShift: (a, b) => a >> b,
    unsignedRightShift: (a, b) => a >>> b,
  },
  conditional: {
    ...comparisons,
    ternary: (test, yes, no) => (test ? yes : no),
    // oxlint-disable-next-line eqeqeq -- the format has both kinds of equality
    equality: (a, b) => a == b,
    // oxlint-disable-next-line eqeqeq -- as above
    inequality: (a, b) => a != b,
    strict_equality: (a, b) => a === b,
    strict_inequality: (a, b) => a !== b,
    greater_than: comparisons.gt,
    less_than: comparisons.lt,
    greater_than_or_equal: comparisons.gte,
    less_than_or_equal: comparisons.lte,
    nullish: (a, b) => a ?? b,
  },
  json: {
    stringify(value, replacer, space) {
      if (space) checkSize(indentsIn(value) * Math.min(10, typeof space === 'number' ? space : String(space).length));
      return JSON.stringify(value, replacer, space);
    },
    parse(json) {
      checkSize(VALUE_SIZE * String(json).split(/[,[]/, MOST_VALUES + 1).length);
      return JSON.parse(json);
    },
  },
  logical: { and: (a, b) => a && b, or: (a, b) => a || b },
  math: {
    ...each(
      `abs acos acosh asin asinh atan atan2 atanh cbrt ceil clz32 cos cosh exp expm1 floor fround hypot imul log log10
       log1p log2 max min pow round sign sin sinh sqrt tan tanh trunc`,
      (name: 'max') => Math[name],
    ),
    add: (...operands) => flat(operands).reduce((a, b) => a + b, 0),
    subtract: (...operands) => flat(operands).reduce((a, b) => a - b),
    multiply: (...operands) => flat(operands).reduce((a, b) => a * b),
    divide: (...operands) => flat(operands).reduce((a, b) => (Number(b) === 0 ? NaN : a / b)),
    random() {
      return this.world.random();
    },
  },
  number: {
    ...comparisons,
    ...each('isFinite isInteger isNaN parseFloat parseInt', (name: 'isNaN') => Number[name]),
    ...each('max min pow round', (name: 'max') => Math[name]),
    ...each('toFixed toExponential toPrecision', (name: 'toFixed') => (value, digits) => numeric(value)[name](digits)),
    isEven: (value) => value % 2 === 0,
    isOdd: (value) => Math.abs(value % 2) === 1,
  },
  string: {
    ...each(
      'charAt includes indexOf lastIndexOf startsWith endsWith slice substring toLowerCase toUpperCase trim trimStart trimEnd',
      (name: 'slice') =>
        (value, ...rest) =>
          text(value)[name](...rest),
    ),
    ...each('padStart padEnd', (name: 'padEnd') => (value, length, fill) => {
      checkSize(length);
      return text(value)[name](length, fill);
    }),
    concat: (...parts) => parts.join(''),
    split(value, separator) {
      const parts = text(value).split(separator, MOST_VALUES + 1);
      checkSize(VALUE_SIZE * parts.length);
      return parts;
    },
    repeat(value, count) {
      checkSize(text(value).length * count);
      return value.repeat(count);
    },
    replace(value, find, replacement) {
      // Each `$&`, `$'` or `$` with a backtick in the replacement can insert up to the whole text.
      checkSize(text(value).length * (String(replacement).match(/\$[&`']/g)?.length ?? 0));
      return value.replace(String(find), String(replacement));
    },
    search,
  },
  symbol: {
    null: () => null,
    undefined: () => undefined,
    whitespace: () => ' ',
    object: () => ({}),
    array: () => [],
    posInfinity: () => Infinity,
    negInfinity: () => -Infinity,
    NaN: () => NaN,
    date() {
      return new Date(this.world.now());
    },
  },
  unary: {
    not: (value) => !value,
    positive: (value) => +value,
    negative: (value) => -value,
    bitwise_not: (value) => ~value,
  },
};

/**
 * These functions only pass their arguments on, or charge for their own work. Their arguments are not weighed, which
 * would make a reduction over them cost far more than it appears to.
 */
const SHALLOW = new Set(
  words(`array.get array.length array.push array.pop conditional.ternary conditional.nullish logical.and logical.or
         object.get object.set object.create object.assign object.hasOwnProperty unary.not`),
);

/** Given a string, these functions make a value for each character, so the string's length is checked first. */
const TAKE_TEXT_APART = new Set(
  words('object.keys object.values object.entries object.assign object.getOwnPropertyNames'),
);

function metered(name: string, fn: PipeFunction): PipeFunction {
  const isShallow = SHALLOW.has(name);
  const takesApart = TAKE_TEXT_APART.has(name);
  return function (...args) {
    try {
      this.spend(CALL_WORK);
      if (!isShallow) this.weigh(args);
      if (takesApart) for (const arg of args) if (typeof arg === 'string') checkSize(VALUE_SIZE * arg.length);
      const result = fn.apply(this, args);
      if (!isShallow && (typeof result === 'string' || Array.isArray(result))) this.spend(result.length);
      return result;
    } catch (error) {
      throw new Error(`{@${name}} failed: ${(error as Error).message}`, { cause: error });
    }
  };
}

/** Every pipe function by its name, such as `math.add`. */
export const FUNCTIONS: ReadonlyMap<string, PipeFunction> = new Map(
  Object.entries(LIBRARIES).flatMap(([domain, library]) =>
    Object.entries(library).map(([name, fn]) => [`${domain}.${name}`, metered(`${domain}.${name}`, fn)] as const),
  ),
);
