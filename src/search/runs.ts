import { isBuiltIn } from '../model/built-in';
import { allOf, anyOf, columnIs, type Filter } from './filter';
import { parseQuery, type Query } from './parser';

/**
 * Parses a query for runs. Runs of jetmesh's built-in workflows are left out, unless `includeBuiltIn` is set or the
 * query names their type.
 */
export function parseRunQuery(text: string, includeBuiltIn = false): Query {
  const query = parseQuery(text);
  if (includeBuiltIn) return query;
  const isShown = anyOf([columnIs('builtIn', 0), ...builtInTypeTests(query.filter)]);
  return { ...query, filter: allOf([query.filter, isShown]) };
}

function builtInTypeTests(filter: Filter): Filter[] {
  if (filter.kind === 'and' || filter.kind === 'or') return filter.of.flatMap(builtInTypeTests);
  if (filter.kind !== 'column' || filter.column !== 'type') return [];
  const { test } = filter;
  const names = test.op === 'in' ? test.values : test.op === 'range' && test.high ? [test.low?.value] : [];
  return names.some((name) => isBuiltIn(`${name}`)) ? [filter] : [];
}
