// Searches with a node's index, for a client that cannot keep one, or would have to build it again at every start.
import { delay } from '../base/clock';
import { findInstalled, isBundled } from '../base/installed';
import type { Mesh } from '../storage/mesh';
import { decodeHint, encode } from '../storage/records';
import { backoffMs, OUTAGE_MS } from '../storage/retries';
import { StoreError } from '../storage/store';
import type { SearchOptions } from './options';
import type { ActivityNeed, Question, RemoteDatabase } from './questions';
import { type IndexOptions, type SearchIndex, sharedIndex } from './search-index';
import type { Searchable } from './select';

const FIND_TIMEOUT_MS = 2_000;
/** A node answers within `WAIT_MS` of `index-service.ts`, if only to say that it is still at work. */
const PART_TIMEOUT_MS = 10_000;

export type Index = Pick<SearchIndex, 'forget'> & {
  ask<T>(question: (db: Searchable) => Promise<T>, needsActivities?: ActivityNeed): Promise<T>;
};

/** No node will answer, so the client needs an index of its own. */
class NoNodeError extends StoreError {
  constructor(why: string) {
    super('refused', `${why} A search needs a node, or the package libsql for an index in this process.`);
  }
}

let hasDriver: boolean | undefined;

/** Whether this process can open a database. The driver is a native module, which no bundle holds. */
export function canIndex(): boolean {
  return (hasDriver ??= findInstalled('libsql') !== undefined);
}

/** The index that a client searches: a node's or its own. */
export function indexFor(mesh: Mesh, search: SearchOptions, options: Omit<IndexOptions, 'cacheDir'>): Index {
  const own = sharedIndex(mesh, { ...options, cacheDir: search.cacheDir });
  const asksNodes = search.askNodes ?? (!canIndex() || (isBundled() && search.cacheDir === undefined));
  if (!asksNodes) return own;
  return {
    forget: () => own.forget(),
    async ask(question, needsActivities = false) {
      const remote: RemoteDatabase = {
        send: (asked) => askNode(mesh, { kind: options.kind, needsActivities, search: asked }),
        // Waiting for a node's answer has done that.
        yieldToEventLoop: async () => {},
      };
      try {
        return await question(remote);
      } catch (error) {
        if (error instanceof NoNodeError && canIndex()) return own.ask(question, needsActivities);
        throw error;
      }
    },
  };
}

async function askNode<Result>(mesh: Mesh, question: Question): Promise<Result> {
  const { channels, clock } = mesh;
  let giveUpAt: number | undefined;
  for (let tries = 1; ; tries++) {
    // A node that has built the index is preferred, so that the others need not.
    let found = await channels.builtIndexes(question.kind).ask({}, FIND_TIMEOUT_MS);
    if (typeof found === 'string' && found !== 'denied') found = await channels.indexers().ask({}, FIND_TIMEOUT_MS);
    if (found === 'denied') throw new NoNodeError('This NATS login may not ask nodes to search.');
    if (found === 'nobody') throw new NoNodeError('No node that runs workflows is up, or none has a search index.');
    const bytes = typeof found === 'object' ? await readAnswer(mesh, found.indexerId, question) : undefined;
    const answer = bytes && decodeHint<{ result: Result }>(bytes);
    if (answer) return answer.result;
    if (clock.elapsed() >= (giveUpAt ??= clock.elapsed() + OUTAGE_MS)) {
      throw new NoNodeError('No node answered the search in time.');
    }
    await delay(clock, backoffMs(tries));
  }
}

/** Reads an answer in as many parts as it takes. Resolves to undefined if the node has gone or is too busy. */
async function readAnswer(mesh: Mesh, indexerId: string, question: Question): Promise<Uint8Array | undefined> {
  const channel = mesh.channels.indexer(indexerId);
  const id = mesh.random.uuid();
  const parts: Uint8Array[] = [];
  for (let [offset, isFirst] = [0, true]; ; isFirst = false) {
    const part = await channel.ask({ id, offset, question: isFirst ? encode(question) : undefined }, PART_TIMEOUT_MS);
    if (part === 'tooLarge') throw new NoNodeError('The query is too large to send to a node.');
    if (typeof part === 'string' || 'again' in part) return undefined;
    if ('refused' in part) throw new NoNodeError(`A node could not search: ${part.refused}`);
    parts.push(part.bytes);
    offset += part.bytes.length;
    if (part.isLast) return Buffer.concat(parts);
  }
}
