import type * as Yaml from 'yaml';
import { decodeText } from '../../common';
import { type Fields, isFields, put } from '../mapping/values';
import { ManifestError, type ManifestFault, type Place, quote } from './faults';

export const MAX_DEPTH = 100;
export const MAX_VALUES = 200_000;
/** Bounds memory: the parser keeps an object for each token, and an error for each token that is out of place. */
const MAX_TOKENS = 250_000;

/** Common mistakes in pasted text. The parser fails on them, but its messages do not name the cause. */
const PASTE_MISTAKES: [RegExp, string][] = [
  [/^ *\t[ \t]*\S/m, 'This line is indented with a tab. Use spaces.'],
  [/(^ *|:)\u00a0/m, 'This is a no-break space. Use a plain one.'],
  [/^```/m, 'This is a Markdown fence. Remove it.'],
];

/** Where each member of an object or list is written. A number also has its text, since `1.10` is a version. */
export type Places = WeakMap<object, Map<string, Place & { text?: string }>>;

export function decodeFile(bytes: Uint8Array, file: string): string {
  try {
    return decodeText(bytes);
  } catch (error) {
    const { line, column } = error as Place;
    const cause = 'This is not UTF-8 or UTF-16 text. Save the file as UTF-8.';
    throw new ManifestError([{ file, line, column, cause }]);
  }
}

function checkTokens(tokens: Iterable<string>, file: string): void {
  let [count, line] = [0, 1];
  for (const token of tokens) {
    if (token === '\n') line++;
    // The lexer announces each scalar by a control character.
    if (token === '\x1f' || token[0] === ' ' || ++count <= MAX_TOKENS) continue;
    const cause = `The file has more than ${MAX_TOKENS} words, signs and line breaks. Split the app, or move data out of it.`;
    throw new ManifestError([{ file, line, column: 1, cause }]);
  }
}

/**
 * Parses YAML, and notes where each value is written. An alias shares the value of its anchor and does not copy it, so
 * the cost is bounded by the length of the text.
 */
export function parseYaml(text: string, file: string, places: Places): unknown {
  const yaml = require('yaml') as typeof Yaml;
  const lineCounter = new yaml.LineCounter();
  const faults: ManifestFault[] = [];
  const placeAt = (offset = 0): Place => {
    const { line, col } = lineCounter.linePos(offset);
    return { file, line: line || 1, column: col || 1 };
  };
  const fault = (node: Yaml.Node, cause: string): undefined => void faults.push({ ...placeAt(node.range?.[0]), cause });
  const giveUp = (node: Yaml.Node, cause: string): never => {
    throw new ManifestError([{ ...placeAt(node.range?.[0]), cause }]);
  };

  const clean = text.replace(/^\ufeff/, '').replace(/\r\n?/g, '\n');
  checkTokens(new yaml.Lexer().lex(clean), file);
  const options = {
    lineCounter,
    prettyErrors: false,
    uniqueKeys: false,
    schema: 'core',
    merge: false,
    resolveKnownTags: false,
  };
  const documents = yaml.parseAllDocuments(clean, options);
  const [document, extra] = documents.filter(
    ({ contents, errors }) => errors.length > 0 || !yaml.isScalar(contents) || contents.value !== null,
  );
  if (!document) return null;
  for (const { pos, code, message } of [
    ...document.errors,
    ...document.warnings.filter((it) => it.code === 'TAG_RESOLVE_FAILED'),
  ]) {
    faults.push({
      ...placeAt(pos[0]),
      cause: code === 'RESOURCE_EXHAUSTION' ? `It is nested more than ${MAX_DEPTH} deep.` : `${message}.`,
    });
  }
  for (const [pattern, cause] of document.errors.length > 0 ? PASTE_MISTAKES : []) {
    const offset = clean.search(pattern);
    if (offset >= 0) faults.push({ ...placeAt(offset), cause });
  }
  if (extra)
    faults.push({ ...placeAt(extra.range[0]), cause: 'A second YAML document begins here. Keep one to a file.' });
  if (faults.length > 0) throw new ManifestError(faults);

  const anchors = new Map<string, unknown>();
  let merged = 0;

  const convert = (node: unknown, depth: number): unknown => {
    if (!yaml.isNode(node)) return null;
    if (yaml.isAlias(node)) {
      return anchors.has(node.source)
        ? anchors.get(node.source)
        : fault(node, `No anchor &${node.source} ends before this alias.`);
    }
    if (depth > MAX_DEPTH) giveUp(node, `It is nested more than ${MAX_DEPTH} deep.`);
    const value = yaml.isMap(node) ? convertMap(node, depth) : yaml.isSeq(node) ? convertList(node, depth) : node.value;
    if (node.anchor) anchors.set(node.anchor, value);
    return value;
  };

  const convertList = ({ items }: Yaml.YAMLSeq, depth: number): unknown[] => {
    const list = items.map((item) => convert(item, depth + 1));
    places.set(list, new Map(items.map((item, index) => [String(index), placeAt((item as Yaml.Node).range?.[0])])));
    return list;
  };

  const convertMap = (map: Yaml.YAMLMap, depth: number): Fields => {
    const fields: Fields = {};
    const members: NonNullable<ReturnType<Places['get']>> = new Map();
    const written = new Set<string>();
    places.set(fields, members);
    for (const pair of map.items) {
      const keyNode = yaml.isNode(pair.key) ? pair.key : map;
      const name = convert(pair.key, depth + 1);
      const value = convert(pair.value, depth + 1);
      if (typeof name === 'object' && name !== null) {
        fault(keyNode, 'A key must be text. If this is an expression, put it in quotes.');
      } else if (name === '<<' && yaml.isScalar(keyNode) && keyNode.type === 'PLAIN') {
        for (const source of [value].flat()) {
          if (!isFields(source)) fault(keyNode, 'Only maps can be merged with <<.');
          for (const [key, place] of (isFields(source) && places.get(source)) || []) {
            if (++merged > MAX_VALUES) giveUp(keyNode, `Merges make more than ${MAX_VALUES} values.`);
            if (members.has(key)) continue;
            put(fields, key, (source as Fields)[key]);
            members.set(key, place);
          }
        }
      } else {
        const key = String(name);
        if (written.has(key)) fault(keyNode, `The key ${quote(key)} is given twice.`);
        written.add(key);
        put(fields, key, value);
        const source = typeof value === 'number' && yaml.isScalar(pair.value) ? pair.value.source : undefined;
        members.set(key, { ...placeAt(keyNode.range?.[0]), text: source });
      }
    }
    return fields;
  };

  const value = convert(document.contents, 0);
  if (faults.length > 0) throw new ManifestError(faults);
  return value;
}
