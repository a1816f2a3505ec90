// pack-modules.mjs edits compiled code with patterns, which cannot tell code from text. This parses a module, and
// refuses it wherever a pattern would do something else than it is meant to.
import { parse, tokTypes } from 'acorn';

export const RELATIVE_REQUIRE = /(?<![.\w])require\((["'])(\.[\w./-]*)\1\)/g;
/** An import as the compiler writes it. Each use of an imported name is then a property of this variable. */
export const IMPORT = /^const (\w+_\d+) = require\("(\.[^"]*)"\);$/gm;
export const USE_OF_IMPORT = /(?<![\w$]|[^.]\.)(\w+_\d+)\./g;
export const NOT_ASCII = /[\x80-\uffff]/g;

/** The one module that may ask where it is. It knows of the packs. */
export const KNOWS_ITS_PLACE = 'base/installed.js';

const { backQuote, bracketR, invalidTemplate, name, parenR, regexp, string, template } = tokTypes;

/** Throws unless the module means the same in a pack. */
export function checkPackable(id, source) {
  const [tokens, comments] = [[], []];
  parse(source, { ecmaVersion: 'latest', onToken: tokens, onComment: comments });
  const refuse = (offset, problem) => {
    throw new Error(`Line ${source.slice(0, offset).split('\n').length} of the compiled ${id} ${problem}`);
  };
  const isIn = (ranges, offset) => ranges.some(({ start, end }) => start <= offset && offset < end);
  const literals = tokens.filter(({ type }) => [string, template, invalidTemplate, regexp].includes(type));

  const imported = new Set([...source.matchAll(IMPORT)].map(([, variable]) => variable));
  const uses = [...source.matchAll(USE_OF_IMPORT)].filter(([, variable]) => imported.has(variable));
  for (const { 0: text, index } of [...source.matchAll(RELATIVE_REQUIRE), ...uses]) {
    if (isIn(literals, index) || isIn(comments, index))
      refuse(index, `has ${text} in a string or a comment, which packing would take for code. Word it otherwise.`);
  }

  const readRaw = [...literals.filter(({ type }) => type === regexp), ...taggedTexts(tokens)];
  for (const { 0: text, index } of source.matchAll(NOT_ASCII)) {
    const isEscaped = /(?<!\\)(\\\\)*\\$/.test(source.slice(Math.max(0, index - 100), index));
    if (isIn(readRaw, index) || (isEscaped && isIn(literals, index)))
      refuse(index, `has ${text} where packing cannot put a \\u escape for it. Move it into a plain string.`);
  }

  for (const { type, value, start } of id === KNOWS_ITS_PLACE ? [] : tokens) {
    if (type === name && (value === '__dirname' || value === '__filename'))
      refuse(start, 'asks for its own path, and a client reaches it. That fails in a pack, and in a bundle.');
  }
}

/** The pieces of text in tagged templates, whose tag may read them as they are written. */
function taggedTexts(tokens) {
  const texts = [];
  /** For each template that is open, whether it has a tag. */
  const open = [];
  for (const [at, token] of tokens.entries()) {
    const before = tokens[at - 1]?.type;
    if (token.type === template || token.type === invalidTemplate) {
      if (open.at(-1)) texts.push(token);
    } else if (token.type !== backQuote) continue;
    else if (before === template || before === invalidTemplate) open.pop();
    else open.push([name, parenR, bracketR].includes(before));
  }
  return texts;
}
