import { type Attribute, attributeOf, groupColumnOf } from './attributes';
import { allOf, anyOf, type Column, comparison, type Filter, type SortKey, startingWith } from './filter';
import { refuse, showToken, type Token, tokenize } from './tokens';

const MAX_DEPTH = 32;
const MAX_CONDITIONS = 100;
const MAX_VALUES = 1_000;
const MAX_SORT_KEYS = 4;

export interface Query {
  filter: Filter;
  /** Set if it names an attribute of pending activities, or a group of failures. */
  needsActivities?: true | 'some';
  orderBy?: { keys: SortKey[]; position: number };
  groupBy?: { column: Column; position: number };
}

/** Reads Temporal's query language. Throws `InvalidQueryError`. */
export function parseQuery(query: string): Query {
  return new Parser(tokenize(query)).query();
}

class Parser {
  private index = 0;
  private conditions = 0;
  private values = 0;
  private needsActivities: Query['needsActivities'];

  constructor(private readonly tokens: Token[]) {}

  query(): Query {
    const isUnfiltered = this.next.kind === 'end' || this.sees('GROUP', 'BY') || this.sees('ORDER', 'BY');
    const query: Query = { filter: isUnfiltered ? allOf([]) : this.disjunction(0) };
    let { position } = this.next;
    if (this.takes('GROUP', 'BY')) query.groupBy = { column: groupColumnOf(this.name()), position };
    ({ position } = this.next);
    if (this.takes('ORDER', 'BY')) query.orderBy = { keys: this.sortKeys(), position };
    if (this.next.kind !== 'end') this.expected(query.groupBy || query.orderBy ? 'nothing more' : 'AND or OR');
    if (this.needsActivities) query.needsActivities = this.needsActivities;
    return query;
  }

  private attribute(): Attribute {
    const attribute = attributeOf(this.name());
    if (this.needsActivities !== true) this.needsActivities = attribute.needsActivities ?? this.needsActivities;
    return attribute;
  }

  private disjunction(depth: number): Filter {
    const filters = [this.conjunction(depth)];
    while (this.takes('OR')) filters.push(this.conjunction(depth));
    return anyOf(filters);
  }

  private conjunction(depth: number): Filter {
    const filters = [this.operand(depth)];
    while (this.takes('AND')) filters.push(this.operand(depth));
    return allOf(filters);
  }

  private operand(depth: number): Filter {
    if (depth > MAX_DEPTH) refuse(this.next, `conditions may be nested ${MAX_DEPTH} deep. Flatten them.`);
    if (this.takes('NOT')) return { kind: 'not', of: this.operand(depth + 1) };
    if (!this.takes('(')) return this.condition();
    const filter = this.disjunction(depth + 1);
    if (!this.takes(')')) this.expected('AND, OR or a closing parenthesis');
    return filter;
  }

  private condition(): Filter {
    if (++this.conditions > MAX_CONDITIONS) {
      refuse(this.next, `a query may have ${MAX_CONDITIONS} conditions. List alternatives with IN (...).`);
    }
    const attribute = this.attribute();
    // A run that lacks the attribute passes neither a test nor its opposite.
    const opposite = (of: Filter): Filter => allOf([attribute.present, { kind: 'not', of }]);

    if (this.takes('IS', 'NULL')) return { kind: 'not', of: attribute.present };
    if (this.takes('IS', 'NOT', 'NULL')) return attribute.present;
    if (this.takes('IS')) this.expected('NULL or NOT NULL');
    if (this.takes('=')) return attribute.equalsAny([this.literal()]);
    if (this.takes('!=') || this.takes('<>')) return opposite(attribute.equalsAny([this.literal()]));
    for (const operator of ['<', '<=', '>', '>='] as const) {
      if (this.takes(operator)) return attribute.passes([this.literal()], ([value]) => comparison(operator, value));
    }
    if (this.takes('NOT')) return opposite(this.wordTest(attribute, 'IN, BETWEEN or STARTS_WITH'));
    return this.wordTest(attribute, 'one of =, !=, <, <=, >, >=, IN, BETWEEN, STARTS_WITH and IS NULL');
  }

  private wordTest(attribute: Attribute, choices: string): Filter {
    if (this.takes('IN')) {
      if (!this.takes('(')) this.expected(`a list such as ('a', 'b')`);
      const literals = [this.literal()];
      while (this.takes(',')) literals.push(this.literal());
      if (!this.takes(')')) this.expected('a comma or a closing parenthesis');
      return attribute.equalsAny(literals);
    }
    if (this.takes('BETWEEN')) {
      const first = this.literal();
      if (!this.takes('AND')) this.expected('AND and the upper bound');
      return attribute.passes([first, this.literal()], ([low, high]) => ({
        op: 'range',
        low: { value: low, isIncluded: true },
        high: { value: high, isIncluded: true },
      }));
    }
    if (!this.takes('STARTS_WITH')) this.expected(choices);
    if (this.next.kind !== 'string') this.expected('text in quotes');
    return attribute.passes([this.literal()], ([prefix]) => startingWith(prefix as string), 'keyword');
  }

  private sortKeys(): SortKey[] {
    const keys: SortKey[] = [];
    do {
      if (keys.length === MAX_SORT_KEYS) refuse(this.next, `ORDER BY takes ${MAX_SORT_KEYS} names. Leave some out.`);
      keys.push({ by: this.attribute().sortBy, isDescending: !this.takes('ASC') && this.takes('DESC') });
    } while (this.takes(','));
    return keys;
  }

  private name(): Token {
    const { kind } = this.next;
    if ((kind !== 'word' && kind !== 'name') || this.sees('AND') || this.sees('OR')) {
      this.expected('the name of an attribute, such as WorkflowType');
    }
    return this.tokens[this.index++];
  }

  private literal(): Token {
    const { kind } = this.next;
    if (this.sees('NULL')) refuse(this.next, 'nothing equals NULL. Write IS NULL or IS NOT NULL.');
    if (kind !== 'string' && kind !== 'number' && !this.sees('TRUE') && !this.sees('FALSE')) {
      this.expected('text in quotes, a number, true or false');
    }
    if (++this.values > MAX_VALUES) refuse(this.next, `a query may have ${MAX_VALUES} values. Split it into several.`);
    return this.tokens[this.index++];
  }

  private get next(): Token {
    return this.tokens[this.index];
  }

  private sees(...words: string[]): boolean {
    return words.every((word, offset) => {
      const { kind, text } = this.tokens[this.index + offset];
      return (kind === 'word' || kind === 'symbol') && text.toUpperCase() === word;
    });
  }

  private takes(...words: string[]): boolean {
    const isSeen = this.sees(...words);
    if (isSeen) this.index += words.length;
    return isSeen;
  }

  private expected(what: string): never {
    return refuse(this.next, `expected ${what}, but found ${showToken(this.next)}.`);
  }
}
