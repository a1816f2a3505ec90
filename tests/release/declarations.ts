import { createRequire } from 'node:module';
import type { Extracted } from './extract';

const require = createRequire(import.meta.url);
const NAME = /^(?:abstract )?(?:class|interface|type|function|const|enum|namespace) (\w+)/;

/** By the names that they are exported under, the names of the declarations that a whole module stands for. */
function membersOf(namespace: string): Map<string, string> | undefined {
  const list = /^namespace \w+ \{\s*export \{([^}]*)\}/.exec(namespace)?.[1].match(/\w+( as \w+)?/g);
  return list ? new Map(list.map((it) => [it.split(' as ').at(-1)!, it.split(' as ')[0]])) : undefined;
}

function read(blocks: string[]) {
  const namespaces = new Map<string, Map<string, string>>();
  const declarations = new Map<string, string>();
  for (const block of blocks) {
    const name = NAME.exec(block)?.[1];
    if (!name) throw new Error(`The report has a declaration of an unknown kind:\n${block}`);
    const members = membersOf(block);
    if (members) namespaces.set(name, members);
    else declarations.set(name, declarations.has(name) ? `${declarations.get(name)}\n${block}` : block);
  }
  // What is reached through `import * as` is named directly, or all the rest of its module would count as public.
  const direct = (all: string, namespace: string, member: string) => namespaces.get(namespace)?.get(member) ?? all;
  for (const [name, text] of declarations) declarations.set(name, text.replace(/\b(\w+)\.(\w+)/g, direct));
  return { namespaces, declarations };
}

/** Types begin with a capital. A value can only be mentioned after `typeof`, or as a key. */
const mentionsIn = (text: string) => text.match(/\b[A-Z]\w*|(?<=typeof )\w+|(?<=\[)\w+(?=\])/g) ?? [];

/** Names that clash are numbered, and a new clash would renumber the others. */
const unnumbered = (text: string) => text.replace(/(?<=[a-z])_\d\b/g, '');

/**
 * What each entry exports, by entry. A declaration is written out once, and only named by the later entries that have
 * it too. The types that exports mention but no entry exports come under `referenced`.
 */
export function reportDeclarations({ entries, blocks }: Extracted): Map<string, string[]> {
  const { namespaces, declarations } = read(blocks);
  const reports = new Map<string, string[]>();
  const homes = new Map<string, string>();
  for (const [n, [entry, file]] of entries.entries()) {
    const values = require(file);
    const members = [...namespaces.get(`entry${n}`)!].sort(([a], [b]) => (a < b ? -1 : 1));
    const [written, named]: string[][] = [[], []];
    for (const [name, local] of members) {
      const alias = unnumbered(local) === name ? name : `${unnumbered(local)} as ${name}`;
      const line = `export ${name in values ? '' : 'type '}{ ${alias} }`;
      if (homes.has(local)) named.push(`${line} from '${homes.get(local)}'`);
      else written.push(`${line}\n${unnumbered(declarations.get(local) ?? '(declared by another package)')}\n`);
      if (!homes.has(local)) homes.set(local, entry);
    }
    reports.set(entry, [...written, ...named]);
  }

  const reached = new Set(homes.keys());
  for (const name of reached) for (const other of mentionsIn(declarations.get(name) ?? '')) reached.add(other);
  const referenced = [...reached].filter((name) => declarations.has(name) && !homes.has(name));
  return reports.set('referenced', referenced.map((name) => `${unnumbered(declarations.get(name)!)}\n`).sort());
}
