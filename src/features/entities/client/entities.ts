import { eachItem, eachRunOnce, pageSizeOf } from '../../../access/paging';
import { ValueError } from '../../../base/errors';
import { checkName } from '../../../base/limits';
import { knownOptions } from '../../../base/option-checks';
import { show } from '../../../base/show';
import { readSwitch } from '../../../base/switches';
import type { RunStatus } from '../../../engine/head';
import { STATUS_WORDS } from '../../../search/attributes';
import { allOf, type Filter } from '../../../search/filter';
import { fromPageToken, toPageToken } from '../../../search/page-token';
import { count, DEFAULT_ORDER, select, type Selection } from '../../../search/select';
import { loadDocument } from '../changes';
import { compileCondition, type EntityCondition, sortByField } from '../search/conditions';
import { EntityIndex, IS_UNREADABLE } from '../search/entity-index';
import { type EntityBody, KIND_FIELD } from '../search/rows';
import { EntityAccess, type EntityDescription } from './access';

const DEFAULT_PAGE_SIZE = 100;
const FILTERS = ['kind', 'status', 'where', 'skipUnreadable'];
const checkCountOptions = knownOptions('count()', FILTERS);
const LIST_OPTIONS = [...FILTERS, 'orderBy', 'descending', 'pageSize'];
const checkListOptions = knownOptions('list()', LIST_OPTIONS);
const checkPageOptions = knownOptions('listPage()', [...LIST_OPTIONS, 'pageToken']);
const checkFindOptions = knownOptions('find()', [...LIST_OPTIONS, 'pageToken']);

/** Which entities a search or a count is for. Every member that is set must match. */
export interface EntityFilter {
  kind?: string;
  /** The status of the id's latest run. */
  status?: RunStatus | readonly RunStatus[];
  /** Conditions on the document's fields. */
  where?: EntityCondition;
  /** Leaves out the documents that this client's codecs cannot read. By default they make the search reject. */
  skipUnreadable?: boolean;
}

/** The options of `client.entities.listPage()` and `list()`. */
export interface FindEntitiesOptions extends EntityFilter {
  /** A field. Entities that lack it come last. By default open runs come first, and then the newest. */
  orderBy?: string;
  /** Reverses `orderBy`, which it needs. */
  descending?: boolean;
  /** 100 by default, and at most 1,000. */
  pageSize?: number;
  /** The `nextPageToken` of the page before, from any client. */
  pageToken?: string;
}

/** A page of the entities that match a search. */
export interface EntityPage<Document = Record<string, any>> {
  entities: EntityDescription<Document>[];
  /** Unset on the last page. */
  nextPageToken?: string;
}

/** The documents of workflows. A search covers each id's latest run, and sees every change acknowledged before it. */
export class EntityClient extends EntityAccess {
  private readonly index = new EntityIndex(this.core);

  /**
   * The entities that match. Iterating throws `InvalidQueryError` if the condition cannot be used.
   *
   * @example for await (const user of client.entities.list({ kind: 'user', where: { age: { $gte: 18 } } })) show(user);
   */
  async *list<Document = Record<string, any>>(
    options: Omit<FindEntitiesOptions, 'pageToken'> = {},
  ): AsyncIterable<EntityDescription<Document>> {
    checkListOptions(options);
    const entities = eachItem('entities', (pageToken) => this.listPage<Document>({ ...options, pageToken }));
    yield* eachRunOnce(entities, ({ status }) => status === 'RUNNING');
  }

  /** @deprecated Use `listPage()`, which takes and gives the same, or iterate over `list()`. */
  async find<Document = Record<string, any>>(options: FindEntitiesOptions = {}): Promise<EntityPage<Document>> {
    checkFindOptions(options);
    return this.listPage(options);
  }

  /**
   * One page of `list`, of 100 entities by default, and a token for the next.
   *
   * @throws {InvalidQueryError} If the condition or the page token cannot be used.
   */
  async listPage<Document = Record<string, any>>(options: FindEntitiesOptions = {}): Promise<EntityPage<Document>> {
    checkPageOptions(options);
    const { orderBy, descending, pageSize, pageToken } = options;
    if (descending !== undefined && orderBy === undefined) throw new ValueError('descending needs orderBy. Give both.');
    const size = pageSizeOf(pageSize, DEFAULT_PAGE_SIZE);
    const { scope, filter } = compileFilter(options);
    const order = orderBy === undefined ? DEFAULT_ORDER : [sortByField(orderBy, Boolean(readSwitch(descending)))];
    const search: Selection = { filter, order, limit: size + 1 };
    if (pageToken) search.after = fromPageToken(search, pageToken);

    const found = await this.index.ask(scope, Boolean(readSwitch(options.skipUnreadable)), (db) =>
      select<EntityBody>(db, search),
    );
    const entities: EntityDescription<Document>[] = [];
    for (const { body } of found.slice(0, size)) {
      const [workflowId, runId, status, entity] = body;
      const document = (await loadDocument(this.core.converter, entity)) as Document;
      entities.push({ workflowId, runId, kind: entity.kind, status, document });
    }
    return { entities, nextPageToken: found.length > size ? toPageToken(search, found[size - 1].position) : undefined };
  }

  /** How many entities match. */
  async count(options: EntityFilter = {}): Promise<number> {
    checkCountOptions(options);
    const { scope, filter } = compileFilter(options);
    // Kinds and statuses are in the clear, so only a condition needs the documents.
    const skipsUnreadable = Boolean(readSwitch(options.skipUnreadable)) || options.where === undefined;
    return (await this.index.ask(scope, skipsUnreadable, (db) => count(db, filter))).get(null) ?? 0;
  }
}

/** `scope` is the part of `filter` that needs no document. */
function compileFilter({ kind, status, where, skipUnreadable }: EntityFilter): { scope: Filter; filter: Filter } {
  const parts: Filter[] = [];
  if (kind !== undefined) {
    parts.push({ kind: 'term', field: KIND_FIELD, test: { op: 'in', values: [checkName(kind, 'kind')] } });
  }
  if (status !== undefined) {
    const values = [...new Set([status].flat().map(wordOf))];
    parts.push({ kind: 'column', column: 'status', test: { op: 'in', values } });
  }
  const scope = allOf(parts);
  if (where !== undefined) parts.push(compileCondition(where));
  if (readSwitch(skipUnreadable)) parts.push({ kind: 'not', of: IS_UNREADABLE });
  return { scope, filter: allOf(parts) };
}

function wordOf(status: RunStatus): string {
  if (Object.hasOwn(STATUS_WORDS, status)) return STATUS_WORDS[status];
  throw new ValueError(`status must be one of ${Object.keys(STATUS_WORDS).join(', ')}, but is ${show(status)}.`);
}
