import { FUNCTIONS } from './functions';
import type { PipeFunction } from './library';
import { type Fields, isFields, own, put, VALUE_SIZE, Workspace } from './values';

/** A place in a manifest: the object or list, and the key within it. */
export type Spot = readonly [holder: object, key: string | number];

/** What expressions are evaluated against. */
export interface Scope {
  /** The value of the first word of a path, such as `$job` or an activity's id. Metadata is costly, and seldom read. */
  read(root: string, needsMetadata: boolean): unknown;
  now(): number;
  random(): number;
}

export type Mapper = (scope: Scope) => unknown;

/** A leaf of a map, with the keys that lead to it. */
export type Leaf = [path: string[], value: unknown];

/** Evaluates a map. With `isEarly`, a leaf that throws is left out, since the reply that it reads has not come yet. */
export type LeafMapper = (scope: Scope, isEarly?: boolean) => Leaf[];

/** Is told of faults and references while a mapping is compiled. */
export interface MappingObserver {
  fault(spot: Spot, cause: string): void;
  /** Called for each expression, with the first word of its path. */
  reads(spot: Spot, root: string): void;
}

interface Context {
  scope: Scope;
  space: Workspace;
  /** The variables of the innermost `@reduce`. */
  variables?: Fields;
}

type Part<T = unknown> = (context: Context) => T;
type Row = (context: Context, previous: unknown[]) => unknown[];

const REDUCE_VARIABLES = new Set(['$item', '$key', '$index', '$input', '$output']);
const UNQUOTED = /^(@\w+\.\w+|[$\w-]+\.(input|output|hook|data|metadata)\.\S+)$/;

export const at = ([holder, key]: Spot): unknown => own(holder, key);

export function isExpression(value: unknown): value is string {
  return typeof value === 'string' && value.startsWith('{') && value.endsWith('}');
}

export const isCall = (value: unknown): value is string => isExpression(value) && value[1] === '@';
const pathOf = (expression: string): string[] => expression.slice(1, -1).split('.');
export const isPipe = (value: unknown): value is Fields => isFields(value) && Object.hasOwn(value, '@pipe');
const open = (scope: Scope): Context => ({ scope, space: new Workspace(scope) });

/** Turns the mappings of a manifest into functions. It builds closures, and never code. */
export class MappingCompiler {
  constructor(private readonly observer: MappingObserver) {}

  /** A literal, an expression, a pipe, or an object or list of those. */
  value(spot: Spot): Mapper {
    const given = at(spot);
    if (!isExpression(given) && (typeof given !== 'object' || given === null)) return () => given;
    const part = this.tree(spot);
    return (scope) => {
      const context = open(scope);
      const result = part(context);
      context.space.weigh(result);
      return result;
    };
  }

  /** The defined leaves of a map, following the shape in which it is written. */
  leaves(spot: Spot): LeafMapper {
    const parts: [string[], Part][] = [];
    const collect = (here: Spot, path: string[]): void => {
      const given = at(here);
      if (!isFields(given) || isPipe(given) || this.isUnquoted(here)) parts.push([path, this.tree(here)]);
      else for (const key of Object.keys(given)) collect([given, key], [...path, key]);
    };
    collect(spot, []);
    return (scope, isEarly) => {
      const context = open(scope);
      const leaves: Leaf[] = [];
      for (const [path, part] of parts) {
        try {
          const value = part(context);
          if (value !== undefined) leaves.push([path, value]);
        } catch (error) {
          if (!isEarly) throw error;
        }
      }
      context.space.weigh(leaves);
      return leaves;
    };
  }

  private tree(spot: Spot): Part {
    const given = at(spot);
    if (isPipe(given)) return this.pipe([given, '@pipe'], false);
    if (Array.isArray(given)) {
      const items = given.map((_, index) => this.tree([given, index]));
      return (context) => items.map((item) => item(context));
    }
    if (!isFields(given) || this.isUnquoted(spot)) return this.cell(spot, false);
    const entries = Object.keys(given).map((key) => [key, this.tree([given, key])] as const);
    return (context) => {
      const result = {};
      for (const [key, part] of entries) {
        const value = part(context);
        if (value !== undefined) put(result, key, value);
      }
      return result;
    };
  }

  /** Detects an expression whose quotes were forgotten, which YAML reads as an object with one key and no value. */
  private isUnquoted(spot: Spot): boolean {
    const given = at(spot);
    const keys = isFields(given) ? Object.keys(given) : [];
    return keys.length === 1 && own(given, keys[0]) === null && UNQUOTED.test(keys[0]);
  }

  private cell(spot: Spot, isInReduce: boolean): Part {
    const given = at(spot);
    if (this.isUnquoted(spot))
      this.observer.fault(spot, `The expression {${Object.keys(given!)[0]}} needs quotes around it.`);
    if (!isExpression(given)) return () => given;
    if (isCall(given)) {
      const fn = this.findFunction(spot);
      return ({ space }) => fn.call(space);
    }
    const [root, ...path] = pathOf(given);
    if (!REDUCE_VARIABLES.has(root)) {
      this.observer.reads(spot, root);
      const needsMetadata = path[root === '$job' ? 0 : 1] !== 'data';
      return ({ scope }) => path.reduce(own, scope.read(root, needsMetadata));
    }
    if (!isInReduce) this.observer.fault(spot, `${given} has a value only inside '@reduce'.`);
    return ({ variables }) => path.reduce(own, own(variables, root));
  }

  private findFunction(spot: Spot): PipeFunction {
    const name = (at(spot) as string).slice(2, -1);
    const fn = FUNCTIONS.get(name);
    if (fn) return fn;
    const names = [...FUNCTIONS.keys()].map((known) => known.split('.'));
    const siblings = names.filter(([domain]) => domain === name.split('.')[0]).map(([, member]) => member);
    const choices =
      siblings.length > 0
        ? `That group has ${siblings.join(', ')}`
        : `The groups are ${[...new Set(names.map(([domain]) => domain))].join(', ')}`;
    this.observer.fault(spot, `There is no function {@${name}}. ${choices}.`);
    return () => undefined;
  }

  private pipe(spot: Spot, isInReduce: boolean): Part {
    const run = this.rows(spot, isInReduce, false);
    return (context) => run(context, [])[0];
  }

  private rows(spot: Spot, isInReduce: boolean, isReduceBody: boolean): Row {
    const given = at(spot);
    if (!Array.isArray(given) || given.length === 0) {
      this.observer.fault(spot, `'${spot[1]}' must be a list of one or more rows.`);
      return () => [];
    }
    const rows: Row[] = [];
    let queued: Part[] = [];
    for (const [index, row] of given.entries()) {
      if (isPipe(row)) {
        queued.push(this.pipe([row, '@pipe'], isInReduce));
        continue;
      }
      const results = queued;
      if (results.length > 0) rows.push((context) => results.map((result) => result(context)));
      queued = [];
      if (Array.isArray(row) && row.length > 0) {
        const isFirst = index === 0 && !(isReduceBody && isCall(row[0]));
        rows.push(this.listRow(row, isFirst, isInReduce));
      } else if (index > 0 && own(row, '@reduce') !== undefined) rows.push(this.reduce([row, '@reduce']));
      else
        this.observer.fault(
          [given, index],
          "A row of a pipe is a list of values, a '@pipe', or a '@reduce' after a row.",
        );
    }
    if (queued.length > 0)
      this.observer.fault(
        [given, given.length - 1],
        "A pipe must not end with a '@pipe' row. Add a row that takes its result.",
      );
    return (context, first) => rows.reduce((previous, row) => row(context, previous), first);
  }

  private listRow(row: unknown[], isFirst: boolean, isInReduce: boolean): Row {
    const [head] = row;
    const fn = !isFirst && isCall(head) ? this.findFunction([row, 0]) : undefined;
    if (!isFirst && !fn && !(isExpression(head) && REDUCE_VARIABLES.has(pathOf(head)[0]))) {
      this.observer.fault(
        [row, 0],
        "After a pipe's first row, each row begins with a function, such as '{@math.add}'.",
      );
    }
    const cells = [...row.keys()].slice(fn ? 1 : 0).map((index) => this.cell([row, index], isInReduce));
    return (context, previous) => {
      context.space.spend(VALUE_SIZE * row.length);
      const values = cells.map((cell) => cell(context));
      return fn ? [fn.apply(context.space, previous), ...values] : values;
    };
  }

  private reduce(spot: Spot): Row {
    const body = this.rows(spot, true, true);
    return ({ scope, space }, [$input, initial = null]) => {
      let $output = space.deepCopy(initial);
      const entries = typeof $input === 'object' && $input !== null ? Object.entries($input) : [];
      space.spend(8 * VALUE_SIZE * entries.length);
      for (const [$index, [$key, $item]] of entries.entries()) {
        [$output] = body({ scope, space, variables: { $input, $output, $index, $key, $item } }, [$output]);
      }
      return [$output];
    };
  }
}
