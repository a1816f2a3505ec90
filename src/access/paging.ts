// Every list pages in one way: `listPage()` gives a page and a token for the next, and `list()` iterates over them all.
import { checkWhole, MAX_PAGE_SIZE } from '../search/page-size';
import { decodePosition, encodePosition } from '../search/page-token';

const MAX_REMEMBERED_OPEN_RUNS = 100_000;

/** Which page `listPage()` gives. */
export interface PageOptions {
  /** The most items that are read at a time. More than 1,000 counts as 1,000. It does not limit `list()`. */
  pageSize?: number;
  /** The `nextPageToken` of the page before, from any client. Give the same filter with it. */
  pageToken?: string;
}

/** A list to iterate over with `for await`. It is also a promise of its first page, for programs that await it. */
export interface AwaitableList<Item> extends AsyncIterable<Item>, Promise<Item[]> {
  /** @deprecated Awaiting the list gives only its first page. Iterate with `for await`, or call `listPage()`. */
  then: Promise<Item[]>['then'];
}

/** A page holds its items under a name of their own, such as `runs`. */
type Page<Key extends string, Item = unknown> = Record<Key, Item[]> & { nextPageToken?: string };
type Position = (string | number)[];

export function pageSizeOf(pageSize: number | undefined, fallback: number): number {
  return Math.min(checkWhole(pageSize ?? fallback, 'pageSize', 1), MAX_PAGE_SIZE);
}

/**
 * The page tokens of one list. A token holds the place of a page's last item in the list's order, so that items which
 * come or go between two pages do not make the next page skip or repeat others.
 */
export class PageTokens<At extends Position> {
  constructor(
    private readonly list: string,
    private readonly types: { [Part in keyof At]: At[Part] extends string ? 'string' : 'number' },
  ) {}

  write(position: At): string {
    return encodePosition(this.list, position);
  }

  /** Undefined for the first page. */
  read(pageToken: string | undefined): At | undefined {
    if (!pageToken) return undefined;
    const fits = (parts: unknown[]): boolean =>
      parts.length === this.types.length && parts.every((part, index) => typeof part === this.types[index]);
    return decodePosition(this.list, pageToken, fits) as At;
  }

  /** Cuts a page from `found`, which holds more than `size` items if there is a next page. */
  cut<Item>(found: Item[], size: number, positionOf: (item: Item) => At): [page: Item[], nextPageToken?: string] {
    return [found.slice(0, size), found.length > size ? this.write(positionOf(found[size - 1])) : undefined];
  }
}

/** The items of every page. A page is read when the reader gets to it. */
export async function* eachItem<Key extends string, Found extends Page<Key>>(
  key: Key,
  readPage: (pageToken: string | undefined) => Promise<Found>,
): AsyncGenerator<Found[Key][number]> {
  let pageToken: string | undefined;
  do {
    const page = await readPage(pageToken);
    yield* page[key] as Awaited<Found[Key][number]>[];
    pageToken = page.nextPageToken;
  } while (pageToken);
}

/** Leaves out repeats. A run that closes between two pages moves in the order, and would come again. */
export async function* eachRunOnce<Item extends { runId: string }>(
  items: AsyncIterable<Item> | Iterable<Item>,
  isOpen: (item: Item) => boolean,
): AsyncGenerator<Item> {
  const listedOpen = new Set<string>();
  for await (const item of items) {
    if (listedOpen.has(item.runId)) continue;
    if (isOpen(item) && listedOpen.size < MAX_REMEMBERED_OPEN_RUNS) listedOpen.add(item.runId);
    yield item;
  }
}

/** Joins pages until they hold `limit` items, which may be more than one page can. */
export async function readUpTo<Key extends string, Found extends Page<Key>>(
  key: Key,
  { limit = Infinity, pageToken }: { limit?: number; pageToken?: string },
  readPage: (options: PageOptions) => Promise<Found>,
): Promise<{ items: Found[Key][number][]; nextPageToken?: string }> {
  const items: Found[Key][number][] = [];
  do {
    const page = await readPage({ pageSize: Math.min(limit - items.length, MAX_PAGE_SIZE), pageToken });
    items.push(...page[key]);
    pageToken = page.nextPageToken;
  } while (pageToken && items.length < limit);
  return { items, nextPageToken: pageToken };
}

/** Reads the first page at once, as a promise must. The first iteration begins with that page, so none is wasted. */
export function awaitableList<Key extends string, Found extends Page<Key>>(
  key: Key,
  readPage: (pageToken: string | undefined) => Promise<Found>,
): AwaitableList<Found[Key][number]> {
  let unused: Promise<Found> | undefined = readPage(undefined);
  const items = unused.then((page) => page[key]);
  // A reader that iterates gets the failure from its iterator, and never looks at this promise.
  items.catch(() => {});
  const next = (pageToken: string | undefined): Promise<Found> => {
    const page = unused ?? readPage(pageToken);
    unused = undefined;
    return page;
  };
  return Object.assign(items, { [Symbol.asyncIterator]: () => eachItem(key, next) });
}
