// Writes the reference as pages of Markdown.
import type { Records } from '../records';
import { anchorMaker } from './anchors';
import type { Doc } from './comments';
import type { Item, Kind, Member, Page, Reference } from './model';

const NOTICE = '<!-- Written by `npm run api` from the doc comments in the source. Edit those, and not this page. -->';
const SECTIONS: Record<Kind, string> = {
  function: 'Functions',
  class: 'Classes',
  constant: 'Constants',
  type: 'Types',
};
const REFERENCED = 'referenced.md';

type Place = { file: string; entry: string; anchor: string };
type Link = (item: Item, label?: string) => string;

const fileOf = (entry: string): string => `${entry.replace('jetmesh/', '').replaceAll('/', '-')}.md`;
const code = (text: string): string => (text.includes('`') ? `\`\` ${text} \`\`` : `\`${text}\``);
const fence = (lines: string[]): string => (lines.length > 0 ? ['```ts', ...lines, '```'].join('\n') : '');
const blocks = (...parts: string[]): string => parts.filter(Boolean).join('\n\n');
const methodTitle = (item: Item, { name }: Member): string =>
  name === 'constructor' ? `new ${item.name}()` : `${item.name}${name.startsWith('[') ? '' : '.'}${name}()`;

function byName<T extends { name: string }>(list: T[]): T[] {
  return list.toSorted((a, b) => a.name.localeCompare(b.name, 'en'));
}

function sectionsOf(items: Item[]): [title: string, items: Item[]][] {
  return Object.entries(SECTIONS)
    .map(([kind, title]): [string, Item[]] => [title, byName(items.filter((item) => item.kind === kind))])
    .filter(([, list]) => list.length > 0);
}

/** By file name. */
export function renderReference({ pages, referenced }: Reference): Records {
  const summary = 'The exports mention these, but no entry exports them, so they cannot be imported by name.';
  const all = new Map<string, Page>(pages.map((page) => [fileOf(page.entry), page]));
  all.set(REFERENCED, { entry: 'Referenced types', summary, items: referenced, repeats: [] });
  const places = new Map([...all].flatMap(([file, page]) => placesOn(file, page)));

  const files: Records = { 'README.md': renderIndex(pages) };
  for (const [file, page] of all) {
    const link: Link = (item, label = item.name) => {
      const place = places.get(item)!;
      return `[${code(label)}](${place.file === file ? '' : place.file}#${place.anchor})`;
    };
    files[file] = renderPage(page, link, (item) => places.get(item)!.entry);
  }
  return Object.fromEntries(Object.entries(files).map(([file, text]) => [file, `${NOTICE}\n\n${text}\n`]));
}

/** It must go through the headings in the order in which `renderPage` writes them. */
function placesOn(file: string, { entry, items }: Page): [Item, Place][] {
  const anchorFor = anchorMaker();
  anchorFor(entry);
  return sectionsOf(items).flatMap(([title, list]) => {
    anchorFor(title);
    return list.map((item): [Item, Place] => {
      const anchor = anchorFor(item.name);
      for (const member of item.members) if (member.isMethod) anchorFor(methodTitle(item, member));
      return [item, { file, entry, anchor }];
    });
  });
}

function renderIndex(pages: Page[]): string {
  const rootFirst = pages.toSorted((a, b) => Number(b.entry === 'jetmesh') - Number(a.entry === 'jetmesh'));
  const rows = rootFirst.map(({ entry, summary }) => `| [${code(entry)}](${fileOf(entry)}) | ${summary} |`);
  return blocks(
    '# API reference',
    'Each page covers one entry of the package, with the signature, options and defaults of every name that it exports. ' +
      'A name that several entries export is written out once, and linked from the others. ' +
      '[The manual](../README.md) shows how to use them.',
    ['| Import from | For |', '| --- | --- |', ...rows].join('\n'),
    `[Referenced types](${REFERENCED}) has the types that signatures mention but no entry exports.`,
  );
}

function renderPage({ entry, summary, items, repeats }: Page, link: Link, entryOf: (item: Item) => string): string {
  const sections = sectionsOf(items);
  const contents = sections.map(([title, list]) => `**${title}:** ${list.map((item) => link(item)).join(', ')}`);
  const homes = [...new Set(repeats.map(({ item }) => entryOf(item)))].toSorted();
  const elsewhere = homes.map((home) => {
    const names = byName(repeats.filter(({ item }) => entryOf(item) === home)).map(({ name, item }) =>
      name === item.name ? link(item) : `${code(name)} (another name for ${link(item)})`,
    );
    return `**From ${code(home)}:** ${names.join(', ')}`;
  });
  return blocks(
    `# ${entry}`,
    `${summary} See [all entries](README.md).`,
    ...(items.length > 3 ? contents : []),
    ...sections.flatMap(([title, list]) => [`## ${title}`, ...list.map((item) => renderItem(item, link))]),
    ...(elsewhere.length > 0 ? ['## Also exported', ...elsewhere] : []),
  );
}

function renderItem(item: Item, link: Link): string {
  const links = (items: Item[]): string => items.map((it) => link(it, it.declaredName)).join(', ');
  const uses = byName(item.uses.filter((it) => !item.bases.includes(it)));
  const methods = item.members.filter(({ isMethod }) => isMethod);
  return blocks(
    `### ${item.name}`,
    fence(item.signatures),
    renderDoc(item.doc),
    item.bases.length > 0 ? `It also has the members of ${links(item.bases)}.` : '',
    renderFields(item.members.filter(({ isMethod }) => !isMethod)),
    uses.length > 0 ? `See ${links(uses)}.` : '',
    ...methods.map((it) =>
      blocks(`#### ${methodTitle(item, it)}`, fence(it.signatures), renderDoc(it.doc), renderFields(it.members)),
    ),
  );
}

function renderDoc({ text, deprecated, examples }: Doc): string {
  const warning = deprecated === undefined ? '' : `**Deprecated.** ${deprecated}`.trim();
  return blocks(warning, text, ...examples.map((example) => fence([example])));
}

function renderFields(fields: Member[]): string {
  return fields
    .map(({ signatures, doc, members }) => {
      const head = signatures.map((it) => code(it.replace(/\s*\n\s*/g, ' '))).join(', ');
      const text = renderDoc(doc);
      const lines = [text ? `${head}${text.startsWith('```') ? '\n' : ' — '}${text}` : head, renderFields(members)];
      return `- ${lines
        .filter(Boolean)
        .join('\n')
        .replace(/\n(?=.)/g, '\n  ')}`;
    })
    .join('\n');
}
