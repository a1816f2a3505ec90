import { entity, log, upsertSearchAttributes } from '../../workflow';
import { isVisible } from '../mapping/job-data';
import { type Fields, own } from '../mapping/values';

const MAX_INDEXED_LENGTH = 1_000;

/**
 * Makes changes to a job's data searchable. Search fields become search attributes, and the output of a job with an
 * entity becomes the entity's document. A value that is over their limits is left out, since the job does not depend on
 * it.
 */
export function exposeChanges(before: Fields | undefined, after: Fields, hasEntity: boolean): void {
  for (const [key, value] of Object.entries(after)) {
    const isSearchField = key[0] === '_';
    if (!(isSearchField || (hasEntity && isVisible(key))) || value === own(before, key)) continue;
    const isIndexed = typeof value !== 'object' && String(value).length <= MAX_INDEXED_LENGTH;
    try {
      if (isSearchField) upsertSearchAttributes({ [key]: isIndexed ? [String(value)] : [] });
      else entity().set([key], value);
    } catch (error) {
      log.warn('A field of the job cannot be searched for.', { field: key, cause: (error as Error).message });
    }
  }
}
