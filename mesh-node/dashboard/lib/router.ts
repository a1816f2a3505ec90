import { Cell } from './cell';

// Views live in the fragment, so the page works under any mount path. Ids are parameters and never path segments,
// since they may hold any character.

export type Params = Record<string, string | undefined>;

export interface Route {
  page: string;
  params: Params;
}

function read(hash = location.hash): Route {
  const [, page, query] = /^#?\/?([^?]*)\??(.*)$/s.exec(hash)!;
  return { page: page || 'runs', params: Object.fromEntries(new URLSearchParams(query)) };
}

export const route = new Cell(read());

export function queryString(params: Record<string, string | number | boolean | undefined>): string {
  const given = Object.entries(params).filter(([, value]) => value !== undefined && value !== '');
  return given.length ? `?${new URLSearchParams(given.map(([name, value]) => [name, String(value)]))}` : '';
}

export function link(page: string, params: Params = {}): string {
  return `#/${page}${queryString(params)}`;
}

export function runLink({ workflowId, runId }: { workflowId: string; runId?: string }): string {
  return link('run', { id: workflowId, run: runId });
}

/** The present view with some parameters changed. */
export function linkWith(params: Params): string {
  return link(route.value.page, { ...route.value.params, ...params });
}

export function go(href: string): void {
  writeUrl();
  location.hash = href;
}

/** Browsers refuse a page that rewrites its URL too often, which a key that is held down would cause. */
const WRITE_EVERY_MS = 350;
let unwritten: string | undefined;
let isThrottled = false;

function writeUrl(): void {
  if (unwritten !== undefined) history.replaceState(null, '', unwritten);
  unwritten = undefined;
}

function writeUrlSoon(): void {
  if (isThrottled || unwritten === undefined) return;
  writeUrl();
  isThrottled = true;
  setTimeout(() => {
    isThrottled = false;
    writeUrlSoon();
  }, WRITE_EVERY_MS);
}

/** Changes parameters of the present view without adding an entry to the browser's history. */
export function amend(params: Params): void {
  unwritten = linkWith(params);
  route.set(read(unwritten));
  writeUrlSoon();
}

addEventListener('click', writeUrl, { capture: true });
addEventListener('popstate', () => (unwritten = undefined));
addEventListener('hashchange', () => route.set(read(unwritten)));
