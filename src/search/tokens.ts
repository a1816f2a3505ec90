import { brand } from '../base/brand';
import { ServiceError, statusError } from '../base/errors';

const MAX_QUERY_LENGTH = 65_536;
const INVALID_ARGUMENT = 3;

/** A search query, or its page token, that cannot be used. */
export class InvalidQueryError extends ServiceError {
  constructor(
    message: string,
    /** Where in the query the trouble is, from 0. */
    readonly position?: number,
  ) {
    super(message, { cause: statusError(message, INVALID_ARGUMENT) });
  }
}
brand(InvalidQueryError, 'InvalidQueryError');

export interface Token {
  /** A `name` is in backticks, so it is never a keyword. */
  kind: 'word' | 'name' | 'string' | 'number' | 'symbol' | 'end';
  text: string;
  position: number;
}

export function refuse({ position }: Pick<Token, 'position'>, problem: string): never {
  throw new InvalidQueryError(`The query is invalid at character ${position + 1}: ${problem}`, position);
}

export function showToken({ kind, text }: Token): string {
  return kind === 'end' ? 'its end' : JSON.stringify(text.length > 40 ? `${text.slice(0, 40)}…` : text);
}

const PATTERNS: [Token['kind'], RegExp][] = [
  ['number', /[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?(?![\p{L}\p{N}_.])/iuy],
  ['word', /[\p{L}_][\p{L}\p{M}\p{N}_.-]*/uy],
  ['symbol', /<=|>=|!=|<>|[=<>(),]/y],
];
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t', 0: '\0' };

export function tokenize(query: string): Token[] {
  if (query.length > MAX_QUERY_LENGTH) {
    refuse({ position: MAX_QUERY_LENGTH }, `a query may have ${MAX_QUERY_LENGTH} characters. Split it into several.`);
  }
  const tokens: Token[] = [];
  for (let position = 0; position < query.length;) {
    if (/\s/.test(query[position])) position++;
    else {
      const [token, end] = `'"\``.includes(query[position]) ? readQuoted(query, position) : readBare(query, position);
      tokens.push(token);
      position = end;
    }
  }
  return [...tokens, { kind: 'end', text: '', position: query.length }];
}

function readBare(query: string, position: number): [Token, end: number] {
  for (const [kind, pattern] of PATTERNS) {
    pattern.lastIndex = position;
    const text = pattern.exec(query)?.[0];
    if (text) return [{ kind, text, position }, pattern.lastIndex];
  }
  const found = showToken({ kind: 'word', text: /\S+/.exec(query.slice(position))![0], position });
  return refuse({ position }, `${found} has no meaning. Put text in quotes, and join conditions with AND or OR.`);
}

/** A quote is escaped by a backslash or by doubling it. */
function readQuoted(query: string, position: number): [Token, end: number] {
  const quote = query[position];
  let text = '';
  for (let at = position + 1; at < query.length; at++) {
    if (query[at] === '\\') text += ESCAPES[query[++at]] ?? query[at];
    else if (query[at] !== quote) text += query[at];
    else if (query[at + 1] === quote) text += query[++at];
    else return [{ kind: quote === '`' ? 'name' : 'string', text, position }, at + 1];
  }
  return refuse({ position }, `this quote is never closed. Add a ${quote}.`);
}
