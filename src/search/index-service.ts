import type { Cancel } from '../base/clock';
import type { Logger } from '../base/logger';
import { messageOf } from '../base/show';
import type { SearchPart, SearchRequest } from '../storage/channels';
import type { Mesh } from '../storage/mesh';
import { decodeHint, encode } from '../storage/records';
import { canIndex } from './node-index';
import { isSearch, type Question } from './questions';
import type { RowMaker } from './rows';
import { type SearchIndex, sharedIndex } from './search-index';
import { count, countFailures, select } from './select';

const MAX_SEARCHES = 64;
const MAX_HELD_BYTES = 64 * 2 ** 20;
/** How long a request waits for its answer before the client is told to ask again. */
const WAIT_MS = 2_000;
/** How long an answer is kept for a client that has stopped reading it. */
const UNREAD_MS = 15_000;
/** How long an index that nobody asks keeps its memory. */
const IDLE_MS = 10 * 60_000;
const NOT_YET: SearchPart = { bytes: new Uint8Array(), isLast: false };

interface OpenSearch {
  /** Never rejects. */
  outcome: Promise<Uint8Array | SearchPart>;
  heldBytes: number;
  /** Answers the request that is waiting, if one is. */
  waiter?: (part: SearchPart) => void;
  stopTimer?: Cancel;
}

/** Searches for clients that keep no index. Until one asks, it is one subscription. */
export class IndexService {
  private readonly searches = new Map<string, OpenSearch>();
  private readonly built = new Map<string, { index: SearchIndex; stopListening: Cancel; stopIdling?: Cancel }>();
  private readonly subscriptions: Cancel[] = [];
  private id: string | undefined;

  constructor(
    private readonly mesh: Mesh,
    private readonly logger: Logger,
    private readonly rowMakers: Record<string, RowMaker>,
  ) {
    if (canIndex())
      this.subscriptions.push(mesh.channels.indexers().listen((_, answer) => answer(this.offer()), 'any'));
  }

  /** Clients with a search under way ask another node. */
  stop(): void {
    for (const cancel of this.subscriptions.splice(0)) cancel();
    for (const [id, search] of this.searches) this.reply(id, search, { again: true });
    for (const kind of this.built.keys()) this.release(kind);
  }

  private offer(): { indexerId: string } {
    if (this.id === undefined) {
      const channel = this.mesh.channels.indexer((this.id = this.mesh.random.uuid()));
      this.subscriptions.push(channel.listen((request, answer) => this.serve(request, answer)));
    }
    return { indexerId: this.id };
  }

  private serve({ id, offset, question }: SearchRequest, answer: (part: SearchPart) => void): void {
    const isNew = question !== undefined && !this.searches.has(id) && this.searches.size < MAX_SEARCHES;
    const search = isNew ? this.begin(id, question) : this.searches.get(id);
    if (!search) return answer({ again: true });
    // A client has one request under way for a search.
    search.waiter?.({ again: true });
    search.stopTimer?.();
    search.waiter = answer;
    search.stopTimer = this.mesh.clock.after(WAIT_MS, () => this.reply(id, search, NOT_YET));
    void search.outcome.then((outcome) => {
      if (search.waiter !== answer) return;
      this.reply(id, search, outcome instanceof Uint8Array ? this.partOf(outcome, offset) : outcome);
    });
  }

  private reply(id: string, search: OpenSearch, part: SearchPart): void {
    search.stopTimer?.();
    search.waiter?.(part);
    search.waiter = undefined;
    if (!('isLast' in part) || part.isLast) return void this.searches.delete(id);
    // A search counts against the limit until it has ended, even if its client has gone.
    search.stopTimer = this.mesh.clock.after(UNREAD_MS, () => {
      void search.outcome.then(() => search.waiter ?? this.searches.delete(id));
    });
  }

  private partOf(bytes: Uint8Array, offset: number): SearchPart {
    const end = (Number(offset) || 0) + Math.floor(this.mesh.store.maxValueBytes / 2);
    return { bytes: bytes.subarray(offset, end), isLast: end >= bytes.length };
  }

  private begin(id: string, question: Uint8Array): OpenSearch {
    const hold = (bytes: Uint8Array): Uint8Array | SearchPart => {
      if (bytes.length > MAX_HELD_BYTES) return { refused: 'The page is too large. Give a smaller pageSize.' };
      const held = [...this.searches.values()].reduce((sum, { heldBytes }) => sum + heldBytes, 0);
      if (held + bytes.length > MAX_HELD_BYTES) return { again: true };
      search.heldBytes = bytes.length;
      return bytes;
    };
    const outcome = this.run(question).then(hold, (error: unknown) => ({ refused: messageOf(error) }));
    const search: OpenSearch = { outcome, heldBytes: 0 };
    this.searches.set(id, search);
    return search;
  }

  private async run(question: Uint8Array): Promise<Uint8Array> {
    const { kind = '', search, needsActivities } = decodeHint<Question>(question) ?? {};
    if (!Object.hasOwn(this.rowMakers, kind) || !search || !isSearch(search)) {
      throw new Error('It does not understand the question. Upgrade the nodes before their clients.');
    }
    const result = await this.indexOf(kind).ask<unknown>(async (db) => {
      if ('failures' in search) return countFailures(db, search.failures);
      return 'count' in search ? [...(await count(db, search.count, search.groupBy))] : select(db, search.select);
    }, needsActivities);
    return encode({ result });
  }

  private indexOf(kind: string): SearchIndex {
    const { mesh } = this;
    const built = this.built.get(kind) ?? {
      index: sharedIndex(mesh, { kind, makeRows: this.rowMakers[kind] }),
      stopListening: mesh.channels.builtIndexes(kind).listen((_, answer) => answer(this.offer()), 'built'),
    };
    built.stopIdling?.();
    this.built.set(kind, { ...built, stopIdling: mesh.clock.after(IDLE_MS, () => this.release(kind)) });
    return built.index;
  }

  private release(kind: string): void {
    const { index, stopListening, stopIdling } = this.built.get(kind)!;
    this.built.delete(kind);
    stopListening();
    stopIdling?.();
    index.forget().catch((error: unknown) => this.logger.warn('The search index could not be closed.', { error }));
  }
}
