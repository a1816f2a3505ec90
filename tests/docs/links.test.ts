import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/processes';

const manual = readdirSync(join(ROOT, 'docs')).filter((name) => name.endsWith('.md'));
const prose = (path: string) => readFileSync(path, 'utf8').replace(/^```[^]*?^```/gm, '');
const linksOn = (path: string) => [...prose(path).matchAll(/\]\((?!https?:)([^)\s]+)\)/g)].map(([, target]) => target);
const anchorsOn = (path: string) =>
  [...prose(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test('every link between pages leads to a file and a heading', () => {
  const pages = ['README.md', 'CONTRIBUTING.md', ...manual.map((name) => `docs/${name}`)].map((it) => join(ROOT, it));
  const broken = pages.flatMap((page) =>
    linksOn(page)
      .filter((link) => {
        const [file, anchor] = link.split('#');
        const target = file ? join(dirname(page), file) : page;
        return !existsSync(target) || (anchor !== undefined && !anchorsOn(target).includes(anchor));
      })
      .map((link) => `${relative(ROOT, page)}: ${link}`),
  );
  expect(broken).toEqual([]);
});

test('the index lists every page', () => {
  expect(linksOn(join(ROOT, 'docs/README.md')).toSorted()).toEqual(
    [...manual.map((it) => it.replace('README', '../README')), 'api/README.md'].toSorted(),
  );
});
