import type { ClientCore } from '../../../access/core';
import { PayloadConverterError } from '../../../base/errors';
import { messageOf, show } from '../../../base/show';
import { type Converter, defaultConverter } from '../../../payload/converter';
import { allOf, type Filter } from '../../../search/filter';
import { type Index, indexFor } from '../../../search/node-index';
import { SearchIndex } from '../../../search/search-index';
import { DEFAULT_ORDER, type Searchable, select } from '../../../search/select';
import type { Mesh } from '../../../storage/mesh';
import { loadDocument } from '../changes';
import { type EntityBody, entityRows, UNREADABLE_FIELD } from './rows';

export const IS_UNREADABLE: Filter = { kind: 'term', field: UNREADABLE_FIELD, test: { op: 'present' } };

/** A client's index of entities. */
export class EntityIndex {
  private own: SearchIndex | undefined;

  constructor(private readonly core: ClientCore) {}

  /**
   * Runs `question` on the index. Unless `skipsUnreadable` is set, it rejects if any document in `scope` could not be
   * read, since that document might have matched.
   */
  ask<T>(scope: Filter, skipsUnreadable: boolean, question: (db: Searchable) => Promise<T>): Promise<T> {
    const search = { filter: allOf([scope, IS_UNREADABLE]), order: DEFAULT_ORDER, limit: 1 };
    return this.core.call(async ({ mesh, converter }) => {
      for (let isRebuilt = false; ; isRebuilt = true) {
        const index = this.indexOf(mesh, converter);
        const [[unread], answer] = await index.ask(
          async (db) => [await select<EntityBody>(db, search), await question(db)] as const,
        );
        if (!unread) return answer;
        const [workflowId, , , entity] = unread.body;
        const why = await loadDocument(converter, entity).then(() => undefined, messageOf);
        if (why === undefined && !isRebuilt) await index.forget();
        else if (skipsUnreadable) return answer;
        else throw unreadable(workflowId, why ?? 'A codec fails now and then.');
      }
    });
  }

  /**
   * With codecs, the index is this client's own and stays in memory, so that decoded documents reach neither a disk nor
   * another client.
   */
  private indexOf(mesh: Mesh, converter: Converter): Index {
    const kind = 'entities';
    if (converter.hasCodecs) return (this.own ??= new SearchIndex(mesh, { kind, makeRows: entityRows(converter) }));
    return indexFor(mesh, this.core.search, { kind, makeRows: entityRows(defaultConverter) });
  }
}

function unreadable(workflowId: string, why: string): Error {
  return new PayloadConverterError(
    `The entity of ${show(workflowId)} cannot be read, so the search would be incomplete. Narrow it by kind, or pass ` +
      `skipUnreadable. The cause: ${why}`,
  );
}
