// Whoever has only the installed package must be able to follow what its messages, ops/ and docs point to.
import { execSync } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join, posix } from 'node:path';
import { beforeEach, expect, test } from 'vitest';
import { ROOT, scratchFolder } from '../support/processes';
import { anchorMaker } from './reference/anchors';

const read = (path: string): string => readFileSync(join(ROOT, path), 'utf8');
const prose = (path: string): string => read(path).replace(/^ *```[^]*?^ *```/gm, '');

function anchorsOn(page: string): string[] {
  return [...prose(page).matchAll(/^#+ (.*)/gm)].map(([, title]) => title).map(anchorMaker());
}

/** Asks npm about a copy with no scripts, since packing the project itself would rebuild dist/ under the other tests. */
function listPacked(): string[] {
  const manifest = { ...JSON.parse(read('package.json')), scripts: {} };
  const folder = scratchFolder({ 'package.json': JSON.stringify(manifest) });
  const skipped = /^(\..*|dist|node_modules|package\.json|src|mesh-node|tests)$/;
  for (const name of readdirSync(ROOT).filter((it) => !skipped.test(it)))
    cpSync(join(ROOT, name), join(folder, name), { recursive: true, filter: (path) => !path.endsWith('.jetmesh') });
  const output = execSync('npm pack --dry-run --json --offline --no-update-notifier', {
    cwd: folder,
    encoding: 'utf8',
  });
  return JSON.parse(output)[0].files.map(({ path }: { path: string }) => path);
}

let packed: string[];
const anchors = new Map<string, string[]>();

function isPacked(target: string): boolean {
  const [path, anchor] = target.split('#');
  if (anchor === undefined) return packed.some((it) => it === path || it.startsWith(posix.join(path, '/')));
  if (!packed.includes(path)) return false;
  if (!anchors.has(path)) anchors.set(path, anchorsOn(path));
  return anchors.get(path)!.includes(anchor);
}

beforeEach(() => {
  packed ??= listPacked();
});

test('every page and heading that the source and ops/ mention is in the package', () => {
  const files = ['src', 'mesh-node', 'ops']
    .flatMap((folder) => readdirSync(join(ROOT, folder), { recursive: true }).map((name) => `${folder}/${name}`))
    .filter((path) => statSync(join(ROOT, path)).isFile());
  const mentions = files.flatMap((file) =>
    (read(file).match(/\bdocs\/[\w/-]+\.md(#[\w-]+)?/g) ?? []).map((target) => ({ file, target })),
  );

  expect(mentions.filter(({ target }) => !isPacked(target))).toEqual([]);
  expect(mentions.length).toBeGreaterThan(0);
});

test('every link on a page of the package leads to a file and a heading in the package', () => {
  const links = packed
    .filter((path) => path.endsWith('.md'))
    .flatMap((page) =>
      [...prose(page).matchAll(/\]\((?!https?:)([^)\s]+)\)/g)].map(([, link]) => ({
        page,
        target: link.startsWith('#') ? page + link : posix.join(posix.dirname(page), link),
      })),
    );

  expect(links.filter(({ target }) => !isPacked(target))).toEqual([]);
  expect(links).toContainEqual({ page: 'docs/api/jetmesh.md', target: 'docs/api/client.md#client' });
});

test.each(['docs/no-such-page.md', 'docs/api/client.md#no-such-heading', 'scripts/build.mjs'])(
  '%s is found to be missing from the package',
  (target) => expect(isPacked(target)).toBe(false),
);
