import type { ClientCore } from '../../../access/core';
import { knownOptions } from '../../../base/option-checks';
import { causeOfTerm, GROUP_ID_LENGTH } from '../../../search/failure-terms';
import { countFailures } from '../../../search/select';
import { refuse } from '../../../search/tokens';
import { askRunIndex, readQuery } from './list';
import type { CountOptions, FailureGroups } from './types';

const checkOptions = knownOptions('groupFailures()', ['includeBuiltIn']);

export async function groupFailures(
  core: ClientCore,
  query: string | undefined,
  options: CountOptions,
): Promise<FailureGroups> {
  checkOptions(options);
  const { filter, needsActivities = 'some', groupBy, orderBy } = readQuery(query, options.includeBuiltIn);
  const clause = groupBy ?? orderBy;
  if (clause) refuse(clause, 'failures are grouped by their cause, and ordered by their number. Leave this out.');
  const { groups, ...rest } = await askRunIndex(core, { needsActivities }, (db) => countFailures(db, filter));
  const dateOf = (atMs: number | null): Date | undefined => (atMs === null ? undefined : new Date(atMs));
  return {
    groups: groups.map(([term, count, firstMs, lastMs]) => ({
      ...causeOfTerm(term),
      count,
      query: `FailureGroup = '${term.slice(0, GROUP_ID_LENGTH)}'`,
      firstCloseTime: dateOf(firstMs),
      lastCloseTime: dateOf(lastMs),
    })),
    ...rest,
  };
}
