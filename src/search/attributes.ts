// Resolves the attribute names in a search query, and reads each literal as the type of its attribute.
import type { RunStatus } from '../engine/head';
import { ACTIVITY_FIELDS } from './activity-terms';
import { GROUP_FIELDS, GROUP_ID_LENGTH } from './failure-terms';
import { anyOf, type Column, fieldOf, type Filter, hasAnyTerm, type Scalar, type SortKey } from './filter';
import { startingWith, type TermType, type Test, wordsOf } from './filter';
import { refuse, showToken, type Token } from './tokens';

/** How queries spell each status, in the order of Temporal's numeric status codes. */
export const STATUS_WORDS: Record<RunStatus, string> = {
  RUNNING: 'Running',
  COMPLETED: 'Completed',
  FAILED: 'Failed',
  CANCELLED: 'Canceled',
  TERMINATED: 'Terminated',
  CONTINUED_AS_NEW: 'ContinuedAsNew',
  TIMED_OUT: 'TimedOut',
};

type ValueType = 'keyword' | 'number' | 'boolean' | 'time' | 'duration' | 'status';

const SYSTEM = new Map<string, [Column, ValueType]>([
  ['WorkflowId', ['workflowId', 'keyword']],
  ['RunId', ['runId', 'keyword']],
  ['WorkflowType', ['type', 'keyword']],
  ['TaskQueue', ['taskQueue', 'keyword']],
  ['ExecutionStatus', ['status', 'status']],
  ['StartTime', ['startedAt', 'time']],
  ['ExecutionTime', ['executionAt', 'time']],
  ['CloseTime', ['closedAt', 'time']],
  ['ExecutionDuration', ['duration', 'duration']],
  ['HistoryLength', ['historyLength', 'number']],
  ['HistorySizeBytes', ['historySize', 'number']],
  ['ParentWorkflowId', ['parentWorkflowId', 'keyword']],
  ['ParentRunId', ['parentRunId', 'keyword']],
  ['RootWorkflowId', ['rootWorkflowId', 'keyword']],
  ['RootRunId', ['rootRunId', 'keyword']],
  ['WorkflowVersion', ['version', 'keyword']],
  ['Paused', ['paused', 'boolean']],
  ['PausedByOperator', ['pausedByOperator', 'boolean']],
]);

/** A run has one value of these for each of its pending activities. */
const OF_ACTIVITIES = new Map<string, [field: string, ValueType]>([
  ['PendingActivityType', [ACTIVITY_FIELDS.type, 'keyword']],
  ['PendingActivityAttempt', [ACTIVITY_FIELDS.attempt, 'number']],
  ['PendingActivityPaused', [ACTIVITY_FIELDS.paused, 'boolean']],
  ['PendingActivityFailureType', [ACTIVITY_FIELDS.failureType, 'keyword']],
  ['PendingActivityFailure', [ACTIVITY_FIELDS.failure, 'keyword']],
]);
/** SQLite refuses a long pattern, and no more of a failure is indexed. */
const MAX_FAILURE_LENGTH = 1_000;
const MAX_FAILURES_LISTED = 20;

/**
 * Temporal's system attributes that jetmesh does not keep. They are refused, because treating them as custom attributes
 * would silently give wrong answers.
 */
const ABSENT = ['BatcherUser', 'BinaryChecksums', 'BuildIds', 'StateTransitionCount', 'TemporalChangeVersion'];
const GROUPABLE = ['ExecutionStatus', 'WorkflowType', 'TaskQueue', 'WorkflowVersion'];

const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;
const TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d:\d\d)(\.\d+)?(Z|[-+]\d\d:\d\d))?$/i;
const UNITS_MS: Record<string, number> = { ns: 1e-6, us: 1e-3, ms: 1, s: 1e3, m: 6e4, h: 3.6e6, d: 8.64e7 };

function readTime({ kind, text }: Token): number | undefined {
  if (kind === 'number') return fromNanoseconds(text);
  const [, date, time = '00:00:00', fraction = '', zone = 'Z'] = TIME.exec(text) ?? [];
  const timeMs = Date.parse(`${date}T${time}${zone.toUpperCase()}`);
  // Date.parse accepts 30 February as a day in March, so the date is checked by printing it back.
  if (!date || Number.isNaN(timeMs) || !new Date(date).toISOString().startsWith(date)) return undefined;
  return timeMs + Number(`0${fraction}e3`);
}

/**
 * Converts to ms by shifting the decimal point in the text, since a double cannot hold a time in nanoseconds exactly.
 */
function fromNanoseconds(text: string): number {
  return /e/i.test(text) ? Number(text) / 1e6 : Number(`${text}e-6`);
}

function readDuration({ text }: Token): number | undefined {
  if (NUMBER.test(text)) return fromNanoseconds(text);
  const [, hours, minutes, seconds] = /^(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)$/.exec(text) ?? [];
  if (hours) return ((Number(hours) * 60 + Number(minutes)) * 60 + Number(seconds)) * 1_000;
  const parts = [...text.matchAll(/(\d+(?:\.\d+)?)(ns|us|ms|s|m|h|d)/gy)];
  if (parts.length === 0 || parts.map(([part]) => part).join('') !== text) return undefined;
  return parts.reduce((sumMs, [, amount, unit]) => sumMs + Number(amount) * UNITS_MS[unit], 0);
}

/** Also takes a status as a description or a page spells it: `TIMED_OUT`, `Timed out`, `Cancelled`. */
function readStatus({ kind, text }: Token): string | undefined {
  const plain = (word: string): string => word.toLowerCase().replace(/[_ ]/g, '');
  return Object.entries(STATUS_WORDS).find((spellings, index) =>
    kind === 'number' ? text === `${index + 1}` : spellings.map(plain).includes(plain(text)),
  )?.[1];
}

const READERS: Record<ValueType, { expected: string; read(literal: Token): Scalar | undefined }> = {
  keyword: { expected: 'text in quotes', read: ({ kind, text }) => (kind === 'string' ? text : undefined) },
  number: { expected: 'a number', read: ({ text }) => (text.length < 400 && NUMBER.test(text) ? +text : undefined) },
  boolean: {
    expected: 'true or false',
    read: ({ text }) => (/^(true|false)$/i.test(text) ? Number(text.length === 4) : undefined),
  },
  time: { expected: `a time such as '2030-01-31T09:00:00Z'`, read: readTime },
  duration: {
    expected: `a duration such as '1h30m'`,
    read: (literal) => (literal.text.length < 400 ? readDuration(literal) : undefined),
  },
  status: {
    expected: `one of '${Object.values(STATUS_WORDS).join(`', '`)}' (for paused runs, write Paused = true or PausedByOperator = true)`,
    read: readStatus,
  },
};

/** A system or custom search attribute, with the filters that a query can build on it. */
export interface Attribute {
  readonly present: Filter;
  /** The index must read pending activities before it can answer. */
  readonly needsActivities?: true | 'some';
  readonly sortBy: SortKey['by'];
  equalsAny(literals: Token[]): Filter;
  /** `toTest` gets the literals as values of the attribute's type. */
  passes(literals: Token[], toTest: (values: Scalar[]) => Test, only?: 'keyword'): Filter;
}

export function attributeOf(name: Token): Attribute {
  const system = SYSTEM.get(name.text);
  if (system) return systemAttribute(name, ...system);
  if (name.kind === 'word') {
    if (name.text === 'FailureGroup') return failureGroupAttribute(name);
    const ofActivities = OF_ACTIVITIES.get(name.text);
    if (ofActivities) return activityAttribute(name, ...ofActivities);
    const meant = [...SYSTEM.keys(), ...OF_ACTIVITIES.keys()].find(
      (known) => known.toLowerCase() === name.text.toLowerCase(),
    );
    const remedy = 'If it is a search attribute of your own, put it in backticks.';
    if (meant) refuse(name, `names are case-sensitive: write ${meant}, not ${name.text}. ${remedy}`);
    if (ABSENT.includes(name.text)) refuse(name, `jetmesh does not keep ${name.text}. ${remedy}`);
  }
  return customAttribute(name.text);
}

export function groupColumnOf(name: Token): Column {
  if (GROUPABLE.includes(name.text)) return SYSTEM.get(name.text)![0];
  return refuse(name, `runs cannot be grouped by ${showToken(name)}. Use one of ${GROUPABLE.join(', ')}.`);
}

function readAs(name: Token, type: ValueType, literal: Token): Scalar {
  const { read, expected } = READERS[type];
  return read(literal) ?? refuse(literal, `${name.text} takes ${expected}, not ${showToken(literal)}.`);
}

function checkApplies(name: Token, type: ValueType, only: 'keyword' | undefined): void {
  if (only && type !== only) refuse(name, `${name.text} is not a keyword, so STARTS_WITH does not apply. Use =.`);
}

function systemAttribute(name: Token, column: Column, type: ValueType): Attribute {
  const passes: Attribute['passes'] = (literals, toTest, only) => {
    checkApplies(name, type, only);
    const values = literals.map((literal) => readAs(name, type, literal));
    const test = toTest(values);
    if (type === 'status' && test.op !== 'in') refuse(name, 'statuses have no order. Use =, != or IN.');
    return { kind: 'column', column, test };
  };
  return {
    present: { kind: 'column', column, test: { op: 'present' } },
    sortBy: { column },
    equalsAny: (literals) => passes(literals, (values) => ({ op: 'in', values })),
    passes,
  };
}

/** A failure equals any text that it contains, in any case. */
function activityAttribute(name: Token, field: string, type: ValueType): Attribute {
  const isFailure = field === ACTIVITY_FIELDS.failure;
  const term = (test: Test): Filter => ({ kind: 'term', field, test });
  const readAll = (literals: Token[]): Scalar[] =>
    literals.map((literal) => {
      const value = readAs(name, type, literal);
      if (isFailure && literal.text.length > MAX_FAILURE_LENGTH)
        refuse(literal, 'the text is too long. Give a part of it.');
      return isFailure ? `${value}`.toLowerCase() : value;
    });
  const containing = (text: Scalar): Filter =>
    term({ op: 'glob', pattern: `*${`${text}`.replace(/[*?[]/g, '[$&]')}*` });
  return {
    needsActivities: true,
    present: term({ op: 'present' }),
    sortBy: { fields: [field] },
    equalsAny(literals) {
      if (!isFailure) return term({ op: 'in', values: readAll(literals) });
      if (literals.length > MAX_FAILURES_LISTED) refuse(name, `${name.text} takes up to ${MAX_FAILURES_LISTED} texts.`);
      return anyOf(readAll(literals).map(containing));
    },
    passes(literals, toTest, only) {
      checkApplies(name, type, only);
      return term(toTest(readAll(literals)));
    },
  };
}

function failureGroupAttribute(name: Token): Attribute {
  const term = (test: Test): Filter => anyOf(GROUP_FIELDS.map((field) => ({ kind: 'term', field, test })));
  const isGroup = (literal: Token): Filter =>
    literal.kind === 'string' && literal.text.length === GROUP_ID_LENGTH
      ? term(startingWith(literal.text))
      : refuse(literal, `FailureGroup takes the id of a group of failures, not ${showToken(literal)}.`);
  return {
    needsActivities: 'some',
    present: term({ op: 'present' }),
    sortBy: { fields: [...GROUP_FIELDS] },
    equalsAny: (literals) =>
      literals.length > MAX_FAILURES_LISTED
        ? refuse(name, `FailureGroup takes up to ${MAX_FAILURES_LISTED} ids.`)
        : anyOf(literals.map(isGroup)),
    passes: () => refuse(name, 'groups of failures have no order. Use =, != or IN.'),
  };
}

const CUSTOM_TYPES = ['keyword', 'number', 'boolean', 'time'] as const;

/**
 * A custom attribute has no declared type. So each literal is read as every type that it could be, and each reading is
 * compared with the runs that stored the attribute as that type.
 */
function customAttribute(name: string): Attribute {
  const term = (type: TermType, test: Test): Filter => ({ kind: 'term', field: fieldOf(type, name), test });
  const among = (type: TermType, values: Scalar[]): Filter[] =>
    values.length > 0 ? [term(type, { op: 'in', values })] : [];
  const readAll = (type: ValueType, literals: Token[]): Scalar[] =>
    literals.flatMap((literal) => READERS[type].read(literal) ?? []);
  return {
    present: hasAnyTerm(name),
    sortBy: { fields: [...CUSTOM_TYPES, 'text' as const].map((type) => fieldOf(type, name)) },
    equalsAny: (literals) =>
      anyOf([
        ...CUSTOM_TYPES.flatMap((type) => among(type, readAll(type, literals))),
        ...among('word', wordsOf(readAll('keyword', literals).join(' '))),
      ]),
    passes: (literals, toTest, only) =>
      anyOf(
        (only ? [only] : CUSTOM_TYPES).flatMap((type) => {
          const values = readAll(type, literals);
          return values.length === literals.length ? [term(type, toTest(values))] : [];
        }),
      ),
  };
}
