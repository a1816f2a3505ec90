import { type Duration, toMs } from '../../base/duration';
import { ValueError } from '../../base/errors';
import { checkName } from '../../base/limits';
import { choice, knownOptions } from '../../base/option-checks';
import { show } from '../../base/show';
import type { IdConflictPolicy, IdReusePolicy } from '../../engine/events';
import { BODY_FORMATS, type BodyFormat, checkTemplate } from './message';

// A trigger's options, and their checks. Nothing here does I/O.

const HOUR_MS = 3_600_000;
const MAX_BATCH_SIZE = 1_000;
const DEBOUNCES_IN_MAX_WAIT = 10;
const SUBJECT = /^(?:(?:\*|[^\s\p{Cc}.*>]+)\.)*(?:[*>]|[^\s\p{Cc}.*>]+)$/u;
const REUSE_POLICIES = ['ALLOW_DUPLICATE', 'ALLOW_DUPLICATE_FAILED_ONLY', 'REJECT_DUPLICATE'] as const;
const CONFLICT_POLICIES = ['FAIL', 'USE_EXISTING', 'TERMINATE_EXISTING'] as const;

/** Which messages a trigger takes, and what it starts or signals with them. */
export interface TriggerOptions {
  /** Up to 64 of `A-Z a-z 0-9 _ -`. */
  name: string;
  /** A stream of yours, with the retention policy `limits`. */
  stream: string;
  /** Which of its messages to take. It may have wildcards. All by default. */
  subject?: string;
  /** A node of this queue reads the stream, and new runs start there. */
  taskQueue: string;
  /** Text with any of `{subject}`, `{subject.2}`, `{header.Order-Id}`, `{body.order.id}` and `{sequence}`. */
  workflowId: string;
  /** The workflow to start with the message as its argument. With `signal`, it starts with none, if it is not open. */
  workflowType?: string;
  /** The signal to send with the message as its argument. */
  signal?: string;
  /** Where to begin: after the stream's last message, which is the default, at its first, or at a sequence. */
  from?: 'new' | 'all' | number;
  /** How a body becomes an argument. `json` by default. */
  body?: BodyFormat;
  /** Waits until an id has had no message for this long. Without `batchSize`, only the last one is then used. */
  debounce?: Duration;
  /** Gathers up to this many messages of an id. The argument is then an array of their bodies. */
  batchSize?: number;
  /** The longest that either holds a message back. Ten times `debounce` by default, or without that 1 s. */
  maxWait?: Duration;
  /** How long a plain signal waits for an open run before it becomes a dead letter. 30 s by default. */
  waitForRun?: Duration;
  /** With `REJECT_DUPLICATE`, a start for an id that has had a run is passed over, and is no dead letter. */
  workflowIdReusePolicy?: IdReusePolicy;
  /** For a plain start whose id is open. With `FAIL`, the default, the message becomes a dead letter. */
  workflowIdConflictPolicy?: IdConflictPolicy;
}

export interface Gathering {
  debounceMs?: number;
  batchSize?: number;
  /** Set if either of the others is. */
  maxWaitMs?: number;
}

export interface TriggerSpec extends Gathering, Omit<TriggerOptions, 'from' | 'debounce' | 'maxWait' | 'waitForRun'> {
  subject: string;
  body: BodyFormat;
  /** Set for a plain signal. */
  waitForRunMs?: number;
}

const checkOptions = knownOptions('A trigger', [
  'name',
  'stream',
  'subject',
  'taskQueue',
  'workflowId',
  'workflowType',
  'signal',
  'from',
  'body',
  'debounce',
  'batchSize',
  'maxWait',
  'waitForRun',
  'workflowIdReusePolicy',
  'workflowIdConflictPolicy',
]);

export function checkTriggerName(name: string): string {
  return matching(name, /^[\w-]{1,64}$/, "A trigger's name", 'up to 64 of the characters A-Z a-z 0-9 _ -');
}

export function compileTrigger(options: TriggerOptions): TriggerSpec {
  checkOptions(options);
  const { workflowType, signal, from = 'new', batchSize } = options;
  const body = oneOf(options.body, 'body', BODY_FORMATS) ?? 'json';
  const spec: TriggerSpec = {
    name: checkTriggerName(options.name),
    stream: matching(
      options.stream,
      /^[^\s\p{Cc}.*>/\\]{1,255}$/u,
      'stream',
      "a stream's name, without dots or spaces",
    ),
    subject: matching(
      checkName(options.subject ?? '>', 'subject'),
      SUBJECT,
      'subject',
      'a NATS subject, such as orders.*',
    ),
    taskQueue: checkName(options.taskQueue, 'taskQueue'),
    workflowId: checkTemplate(checkName(options.workflowId, 'workflowId'), body),
    body,
  };
  if (workflowType !== undefined) spec.workflowType = checkName(workflowType, 'workflowType');
  if (signal !== undefined) spec.signal = checkName(signal, 'signal');
  if (!spec.workflowType && !spec.signal) throw new ValueError('A trigger needs a workflowType, a signal or both.');
  if (from !== 'new' && from !== 'all' && !(Number.isSafeInteger(from) && from > 0))
    throw new ValueError(`from must be "new", "all" or a sequence from 1 up, but is ${show(from)}.`);

  if (batchSize !== undefined && !(Number.isInteger(batchSize) && batchSize >= 1 && batchSize <= MAX_BATCH_SIZE))
    throw new ValueError(`batchSize must be a whole number from 1 to ${MAX_BATCH_SIZE}, but is ${show(batchSize)}.`);
  const debounceMs = msWithin(options.debounce, 'debounce', 1, 24);
  const maxWaitMs = msWithin(options.maxWait, 'maxWait', 1, 24 * DEBOUNCES_IN_MAX_WAIT);
  const waitForRunMs = msWithin(options.waitForRun, 'waitForRun', 0, 1);
  const reuse = oneOf(options.workflowIdReusePolicy, 'workflowIdReusePolicy', REUSE_POLICIES);
  const conflict = oneOf(options.workflowIdConflictPolicy, 'workflowIdConflictPolicy', CONFLICT_POLICIES);
  const misplaced: [isWrong: unknown, message: string][] = [
    [maxWaitMs && !debounceMs && !batchSize, 'maxWait needs a debounce or a batchSize.'],
    [waitForRunMs !== undefined && workflowType, 'waitForRun is only for a trigger with no workflowType.'],
    [reuse && !workflowType, 'workflowIdReusePolicy needs a workflowType.'],
    [conflict && signal, 'workflowIdConflictPolicy is only for a trigger with no signal.'],
  ];
  for (const [isWrong, message] of misplaced) if (isWrong) throw new ValueError(`${message} Leave it out.`);

  if (debounceMs) spec.debounceMs = debounceMs;
  if (batchSize) spec.batchSize = batchSize;
  if (debounceMs || batchSize) spec.maxWaitMs = maxWaitMs ?? (debounceMs ? DEBOUNCES_IN_MAX_WAIT * debounceMs : 1_000);
  if (!workflowType) spec.waitForRunMs = waitForRunMs ?? 30_000;
  if (reuse) spec.workflowIdReusePolicy = reuse;
  if (conflict) spec.workflowIdConflictPolicy = conflict;
  return spec;
}

function matching(value: string, pattern: RegExp, what: string, rule: string): string {
  if (typeof value === 'string' && pattern.test(value)) return value;
  throw new ValueError(`${what} must be ${rule}, but is ${show(value)}.`);
}

function oneOf<T extends string>(value: unknown, what: string, names: readonly T[]): T | undefined {
  return choice(value, what, Object.fromEntries(names.map((name) => [name, name])));
}

function msWithin(
  duration: Duration | undefined,
  what: string,
  leastMs: number,
  mostHours: number,
): number | undefined {
  if (duration === undefined) return undefined;
  const ms = toMs(duration, what);
  if (ms >= leastMs && ms <= mostHours * HOUR_MS) return ms;
  throw new ValueError(`${what} must be from ${leastMs}ms to ${mostHours}h, but is ${show(duration)}.`);
}
