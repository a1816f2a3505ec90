import { show } from '../../../base/show';
import {
  allOf,
  anyOf,
  comparison,
  fieldOf,
  type Filter,
  hasAnyTerm,
  type SortKey,
  type TermType,
} from '../../../search/filter';
import { InvalidQueryError } from '../../../search/tokens';
import type { Json } from '../document';
import { nameOfPath, typed } from './rows';

const MAX_DEPTH = 8;
const MAX_CONDITIONS = 100;
const MAX_VALUES = 1_000;
const MAX_PATTERN_LENGTH = 1_000;

const COMPARISONS = { $gt: '>', $gte: '>=', $lt: '<', $lte: '<=' } as const;
const OPERATORS = '$eq, $ne, $gt, $gte, $lt, $lte, $in, $nin, $like and $exists';

/** A `Date` stands for its ISO text, as it does in a document. */
type Value = string | number | boolean | null | Date;

/** The tests of one field. Every one that is given must hold. A value is compared only with values of its own type. */
export interface EntityOperators {
  $eq?: Value;
  $ne?: Value;
  $gt?: string | number | Date;
  $gte?: string | number | Date;
  $lt?: string | number | Date;
  $lte?: string | number | Date;
  $in?: readonly Value[];
  $nin?: readonly Value[];
  /** As in SQL, and case-sensitive: `%` is any text, `_` is one character, and a backslash escapes. */
  $like?: string;
  $exists?: boolean;
}

/**
 * Conditions by field, all of which must hold. A field is keys joined by dots, and one that meets an array means any of
 * its items. A field that is missing passes nothing but `$exists: false`. A search may have 100 conditions and 1,000
 * values, nested 8 deep.
 */
export interface EntityCondition {
  $or?: readonly EntityCondition[];
  $and?: readonly EntityCondition[];
  [field: string]: Value | EntityOperators | readonly EntityCondition[] | undefined;
}

/** Throws `InvalidQueryError`. */
export function compileCondition(where: EntityCondition): Filter {
  return new Compiler().condition(where, 0);
}

/** Booleans sort as 0 and 1, and numbers come before text. */
export function sortByField(field: string, isDescending: boolean): SortKey {
  if (typeof field !== 'string' || field === '') {
    throw new InvalidQueryError(`orderBy must be a field such as 'address.city', but is ${show(field)}.`);
  }
  const types = ['number', 'boolean', 'keyword'] as const;
  return { by: { fields: types.map((type) => fieldOf(type, nameOfPath(field))) }, isDescending };
}

class Compiler {
  private conditions = 0;
  private values = 0;

  condition(where: unknown, depth: number): Filter {
    if (!isPlainObject(where)) refuse('where', `expected an object such as { plan: 'pro' }, but got ${show(where)}.`);
    return allOf(
      Object.entries(where).map(([key, wanted]) =>
        key === '$or' || key === '$and' ? this.group(key, wanted, depth + 1) : this.field(key, wanted),
      ),
    );
  }

  private group(key: '$or' | '$and', members: unknown, depth: number): Filter {
    if (depth > MAX_DEPTH) refuse(key, `conditions may be nested ${MAX_DEPTH} deep. Flatten them.`);
    if (!Array.isArray(members)) refuse(key, `expected an array of conditions, but got ${show(members)}.`);
    const filters = Array.from(members, (member) => {
      if (isPlainObject(member) && Object.keys(member).length === 0) refuse(key, 'one condition is empty. Remove it.');
      this.countValue(key);
      return this.condition(member, depth);
    });
    return (key === '$or' ? anyOf : allOf)(filters);
  }

  private field(field: string, wanted: unknown): Filter {
    const tests = isPlainObject(wanted) ? Object.entries(wanted) : [['$eq', wanted] as const];
    if (tests.length === 0) refuse(field, `the object is empty. Give a value, or some of ${OPERATORS}.`);
    return allOf(tests.map(([operator, operand]) => this.test(field, operator, operand)));
  }

  private test(field: string, operator: string, operand: unknown): Filter {
    if (++this.conditions > MAX_CONDITIONS) {
      refuse(field, `a search may have ${MAX_CONDITIONS} conditions. List alternatives with $in.`);
    }
    const name = nameOfPath(field);
    const expect = (what: string): never => refuse(field, `${operator} takes ${what}, not ${show(operand)}.`);
    switch (operator) {
      case '$eq':
      case '$ne':
      case '$in':
      case '$nin': {
        const values = operator.endsWith('in') ? operand : [operand];
        const equals = this.equalsAny(field, Array.isArray(values) ? values : expect('an array'));
        return operator.startsWith('$n') ? allOf([hasAnyTerm(name), { kind: 'not', of: equals }]) : equals;
      }
      case '$gt':
      case '$gte':
      case '$lt':
      case '$lte': {
        const [type, value] = typed(this.value(field, operand));
        if (type !== 'keyword' && type !== 'number') expect('a number, text or a Date');
        return { kind: 'term', field: fieldOf(type, name), test: comparison(COMPARISONS[operator], value) };
      }
      case '$like':
        if (typeof operand !== 'string' || operand.length > MAX_PATTERN_LENGTH || operand.includes('\0')) {
          return expect(`text of up to ${MAX_PATTERN_LENGTH} characters, none of them NUL`);
        }
        return { kind: 'term', field: fieldOf('keyword', name), test: { op: 'glob', pattern: toGlob(operand) } };
      case '$exists':
        if (typeof operand !== 'boolean') expect('true or false');
        return operand ? hasAnyTerm(name) : { kind: 'not', of: hasAnyTerm(name) };
      default:
        return refuse(
          field,
          `${show(operator)} is none of ${OPERATORS}. For a nested field, write ${show(`${field}.${operator}`)}.`,
        );
    }
  }

  private equalsAny(field: string, operands: unknown[]): Filter {
    const byType = new Map<TermType, (string | number)[]>();
    for (const operand of operands) {
      const [type, value] = typed(this.value(field, operand));
      if (!byType.get(type)?.push(value)) byType.set(type, [value]);
    }
    const name = nameOfPath(field);
    return anyOf(
      [...byType].map(([type, values]) => ({ kind: 'term', field: fieldOf(type, name), test: { op: 'in', values } })),
    );
  }

  /** `undefined` is refused, since to leave its condition out would silently widen the search. */
  private value(field: string, given: unknown): Json {
    this.countValue(field);
    if (given instanceof Date && !Number.isNaN(given.getTime())) return given.toISOString();
    if (given === null || typeof given === 'string' || typeof given === 'boolean') return given;
    if (typeof given === 'number' && Number.isFinite(given)) return given;
    const remedy = Array.isArray(given) ? ' For any of several values, use $in.' : '';
    return refuse(field, `expected text, a number, a boolean, null or a Date, but got ${show(given)}.${remedy}`);
  }

  private countValue(place: string): void {
    if (++this.values > MAX_VALUES) refuse(place, `a search may have ${MAX_VALUES} values. Split it into several.`);
  }
}

/** SQLite's LIKE ignores the case of ASCII letters only, so GLOB does the matching. */
function toGlob(pattern: string): string {
  return pattern.replace(/\\(.)|./gsu, (whole, escaped?: string) => {
    if (whole === '%' || whole === '_') return whole === '%' ? '*' : '?';
    const literal = escaped ?? whole;
    return '*?['.includes(literal) ? `[${literal}]` : literal;
  });
}

function isPlainObject(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}

function refuse(place: string, problem: string): never {
  throw new InvalidQueryError(`The condition is invalid at ${show(place)}: ${problem}`);
}
