import { createHash } from 'node:crypto';
import type { StoredEntity } from '../../../engine/feature-records';
import type { RunStatus } from '../../../engine/head';
import type { Converter } from '../../../payload/converter';
import { fieldOf, type Scalar, type Term, type TermType } from '../../../search/filter';
import type { RowMaker } from '../../../search/rows';
import { loadDocument } from '../changes';
import { isJsonObject, type Json } from '../document';

/** The index's names for a document's own fields all begin with a digit, so these two cannot clash with them. */
export const KIND_FIELD = 'kind';
export const UNREADABLE_FIELD = 'unreadable';

/**
 * Longer paths are hashed. Each term repeats its path, so a long path would make the index far larger than the
 * document.
 */
const MAX_NAME_LENGTH = 200;

export type EntityBody = [workflowId: string, runId: string, status: RunStatus, entity: StoredEntity];

/** The latest run of each workflow id, if it has an entity, with every value in its document. */
export function entityRows(converter: Converter): RowMaker {
  return async ({ workflowId, latest: run }) => {
    if (!run?.entity) return [];
    const { entity } = run;
    const terms: Term[] = typeof entity.kind === 'string' ? [[KIND_FIELD, entity.kind]] : [];
    try {
      addTerms(terms, '', await loadDocument(converter, entity));
    } catch {
      terms.push([UNREADABLE_FIELD, 1]);
    }
    return [{ workflowId, run, terms, body: [workflowId, run.runId, run.status, entity] satisfies EntityBody }];
  };
}

/** The name under which the index holds the values at a path, which may have dots, below `parent`. */
export function nameOfPath(path: string, parent = ''): string {
  return path.split('.').reduce((name, key) => {
    const longer = `${name}.${key}`;
    return longer.length > MAX_NAME_LENGTH ? createHash('sha256').update(longer).digest('base64') : longer;
  }, parent);
}

export function typed(value: Json): [TermType, Scalar] {
  if (typeof value === 'string') return ['keyword', value];
  if (typeof value === 'number') return ['number', value];
  if (typeof value === 'boolean') return ['boolean', Number(value)];
  return [value === null ? 'null' : 'container', 0];
}

/** An array's items count as values of the array's own path. */
function addTerms(terms: Term[], name: string, value: Json): void {
  const [type, scalar] = typed(value);
  if (name) terms.push([fieldOf(type, name), scalar]);
  if (Array.isArray(value)) for (const item of value) addTerms(terms, name, item);
  else if (isJsonObject(value))
    for (const key of Object.keys(value)) addTerms(terms, nameOfPath(key, name), value[key]);
}
