// Tests schedules against a search query. A namespace has few of them, so they are read and tested one by one.
import { show } from '../../../base/show';
import type { Schedule } from '../../../features/schedules/state';
import { attributeTerms, type Bound, fieldOf, type Filter, type Scalar, type Term } from '../../../search/filter';
import type { Test } from '../../../search/filter';
import { parseQuery } from '../../../search/parser';
import { InvalidQueryError, refuse } from '../../../search/tokens';

/** A query may name a schedule's own search attributes, `ScheduleId` and `TemporalSchedulePaused`. */
export function compileScheduleQuery(query: string): (schedule: Schedule) => boolean {
  if (typeof query !== 'string') throw new TypeError(`A query must be text, but is ${show(query)}.`);
  const { filter, orderBy, groupBy, needsActivities } = parseQuery(query);
  const clause = orderBy ?? groupBy;
  if (clause) refuse(clause, 'schedules are listed by id. Leave ORDER BY and GROUP BY out.');
  if (needsActivities || namesRuns(filter)) {
    throw new InvalidQueryError(
      "The query names an attribute of runs. Use ScheduleId, TemporalSchedulePaused, or the schedules' search attributes.",
    );
  }
  return ({ scheduleId, definition, status }) =>
    matches(filter, [
      [fieldOf('keyword', 'ScheduleId'), scheduleId],
      [fieldOf('boolean', 'TemporalSchedulePaused'), Number(status.paused)],
      ...attributeTerms(definition.searchAttributes),
    ]);
}

function namesRuns(filter: Filter): boolean {
  return 'of' in filter ? [filter.of].flat().some(namesRuns) : filter.kind === 'column';
}

function matches(filter: Filter, terms: Term[]): boolean {
  if (filter.kind === 'and') return filter.of.every((part) => matches(part, terms));
  if (filter.kind === 'or') return filter.of.some((part) => matches(part, terms));
  if (filter.kind === 'not') return !matches(filter.of, terms);
  return filter.kind === 'term' && terms.some(([field, value]) => field === filter.field && passes(filter.test, value));
}

function passes(test: Test, value: Scalar): boolean {
  if (test.op === 'in') return test.values.includes(value);
  if (test.op !== 'range') return test.op === 'present';
  const isWithin = (bound: Bound | undefined, side: number): boolean =>
    !bound || (value === bound.value ? bound.isIncluded : compare(value, bound.value) * side > 0);
  return isWithin(test.low, 1) && isWithin(test.high, -1);
}

/** Text is compared by its UTF-8 bytes, as the index of runs does. */
function compare(a: Scalar, b: Scalar): number {
  return typeof a === 'number' ? a - Number(b) : Buffer.compare(Buffer.from(a), Buffer.from(String(b)));
}
