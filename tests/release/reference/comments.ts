import { ts, type TS } from '../compiler';

/** A doc comment, in Markdown. */
export interface Doc {
  text: string;
  /** What to use instead. Present, though perhaps empty, if the thing is deprecated. */
  deprecated?: string;
  examples: string[];
}

const unwrap = (text: string): string => text.replace(/(?<!\n)\n(?!\n|\s*(?:-|\d+\.) )\s*/g, ' ').trim();

/** Outside code, Markdown would take `<id>` for a tag and `*` for emphasis. */
const escape = (text: string): string => text.replace(/`[^`]*`|[<*]/g, (it) => (it.length > 1 ? it : `\\${it}`));

const prose = (text: string): string => escape(unwrap(text).replace(/\{@link ([^}]+)\}/g, '`$1`'));

/** The doc comments of declarations that share a name, such as overloads, as one. */
export function docOf(nodes: readonly TS.Node[]): Doc {
  const doc: Doc = { text: '', examples: [] };
  const paragraphs: string[] = [];
  for (const comment of new Set(nodes.map(commentOn))) {
    const [text, ...tags] = comment.split(/(?:^|\s)@(?=(?:deprecated|example|param|returns|throws)\b)/);
    paragraphs.push(prose(text));
    for (const tag of tags) {
      const [, name, body] = /^(\w+)\s*([^]*)/.exec(tag)!;
      if (name === 'example') doc.examples.push(body.trim());
      else if (name === 'deprecated') doc.deprecated = prose(body);
      else if (name === 'param') paragraphs.push(prose(body.replace(/^(\w+)( -)?/, '`$1`:')));
      else if (name === 'returns') paragraphs.push(`Returns ${prose(body)}`);
      else
        paragraphs.push(
          `Throws ${prose(body.replace(/^\{(\w+)\} (\w)/, (_, type, first) => `\`${type}\` ${first.toLowerCase()}`))}`,
        );
    }
  }
  return { ...doc, text: paragraphs.filter(Boolean).join('\n\n') };
}

export const isEmpty = (doc: Doc): boolean => !doc.text && !doc.deprecated;

function commentOn(node: TS.Node): string {
  if (node.pos < 0) return ''; // The compiler made it, and it has no source.
  const holder = ts.isVariableDeclaration(node) || ts.isExportSpecifier(node) ? node.parent.parent : node;
  const source = node.getSourceFile().text;
  const comments = (ts.getLeadingCommentRanges(source, holder.pos) ?? []).map(({ pos, end }) => source.slice(pos, end));
  const comment = comments.findLast((it) => it.startsWith('/**')) ?? '';
  return comment
    .slice(3, -2)
    .replaceAll('\r', '')
    .replace(/\n *\* ?/g, '\n')
    .trim();
}
