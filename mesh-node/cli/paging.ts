// What the commands that list have in common: `--limit`, `--page-token`, and a note of how to go on.
import { Option } from 'commander';
import { type PageOptions, readUpTo } from '../../src/access/paging';
import { wholeNumber } from './flags';
import { remark } from './output';

export interface PageFlags {
  limit?: number;
  pageToken?: string;
}

/** Without a `defaultLimit`, the command lists everything. */
export function pageOptions(defaultLimit?: number): Option[] {
  const limit = new Option('--limit <n>', 'the most to list').argParser(wholeNumber());
  return [
    defaultLimit === undefined ? limit : limit.default(defaultLimit),
    new Option('--page-token <token>', 'go on where an earlier listing stopped'),
  ];
}

/** Reads as much of a list as the flags ask for, has `show` print it, and says how to go on if there is more. */
export async function showList<Key extends string, Page extends Record<Key, unknown[]> & { nextPageToken?: string }>(
  key: Key,
  flags: PageFlags,
  readPage: (options: PageOptions) => Promise<Page>,
  show: (items: Page[Key][number][]) => void | Promise<void>,
): Promise<void> {
  const { items, nextPageToken } = await readUpTo(key, flags, readPage);
  await show(items);
  if (!nextPageToken) return;
  const which = flags.pageToken ? 'next' : 'first';
  remark(`These are the ${which} ${items.length}. For more, raise --limit or add --page-token ${nextPageToken}`);
}
