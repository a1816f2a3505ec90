import { createHmac, timingSafeEqual } from 'node:crypto';
import { type Duration, optionalMs } from '../../src/base/duration';
import { checkName } from '../../src/base/limits';
import { knownOptions } from '../../src/base/option-checks';
import { ApiError } from './errors';

const PREFIX = 'jm1.';
const DEFAULT_LIFE_MS = 3_600_000;
/** The secret must be long, since whoever holds a scoped token can test guesses at the secret offline. */
const MIN_SECRET_LENGTH = 16;

/** What every kind of scoped token takes. */
export interface ScopedTokenOptions {
  /** The token of the node or of `createHttpApi()`. It cannot be worked out from the scoped token. */
  secret: string;
  /** An hour by default. Nothing but a change of the secret revokes a token sooner. */
  expiresIn?: Duration;
  /** Keeps the token from working in other namespaces whose nodes have the same secret. */
  namespace?: string;
}

/** The options of `createRunToken()`. */
export interface RunTokenOptions extends ScopedTokenOptions {
  workflowId: string;
  /** The names of the signals that the holder may send. None by default. */
  signals?: string[];
  /** The names of the queries that the holder may ask. None by default. */
  queries?: string[];
  /** The names of the updates that the holder may send. None by default. */
  updates?: string[];
  /** Also shows the history, the memo, pending work and stack traces, and so every activity's input and result. */
  history?: boolean;
}

/** The options of `createDeadLetterToken()`. */
export interface DeadLetterTokenOptions extends ScopedTokenOptions {
  /** Every task queue by default. */
  taskQueue?: string;
  /** What the holder may do to a dead letter besides list it. A retry sends it as it is, with no new body. */
  actions?: ('retry' | 'ack')[];
}

type Scope =
  | ({ kind: 'run' } & Omit<RunTokenOptions, keyof ScopedTokenOptions>)
  | { kind: 'list'; query: string }
  | { kind: 'tasks'; taskQueue: string }
  | ({ kind: 'deadLetters' } & Omit<DeadLetterTokenOptions, keyof ScopedTokenOptions>);

/** What a scoped token allows. Its holder can read this. */
export type Grant = Scope & { expiresAtMs: number; namespace?: string };

const COMMON = ['secret', 'expiresIn', 'namespace'];
const checkRun = knownOptions('createRunToken()', [
  ...COMMON,
  'workflowId',
  'signals',
  'queries',
  'updates',
  'history',
]);
const checkList = knownOptions('createListToken()', [...COMMON, 'query']);
const checkTasks = knownOptions('createTaskQueueToken()', [...COMMON, 'taskQueue']);
const checkDeadLetters = knownOptions('createDeadLetterToken()', [...COMMON, 'taskQueue', 'actions']);

/**
 * A token for a browser, good for reading the status, result and streams of one workflow id.
 *
 * @example const token = createRunToken({ secret, workflowId: 'order-1', signals: ['approve'], expiresIn: '15m' });
 */
export function createRunToken(options: RunTokenOptions): string {
  checkRun(options);
  const [signals, queries, updates] = (['signals', 'queries', 'updates'] as const).map((list) => {
    const names = options[list];
    if (names !== undefined && !Array.isArray(names)) throw new TypeError(`${list} must be an array of names.`);
    return names?.map((name) => checkName(name, `A name in ${list}`));
  });
  const workflowId = checkName(options.workflowId, 'workflowId');
  const history = options.history === true || undefined;
  return sign(options, { kind: 'run', workflowId, signals, queries, updates, history });
}

/** A token good for listing and counting the runs that match exactly this query. */
export function createListToken(options: ScopedTokenOptions & { query: string }): string {
  checkList(options);
  if (typeof options.query !== 'string') throw new TypeError("query must be a string; '' lists every run.");
  return sign(options, { kind: 'list', query: options.query });
}

/** A token good for listing dead letters: those of one task queue, or all. */
export function createDeadLetterToken(options: DeadLetterTokenOptions): string {
  checkDeadLetters(options);
  const taskQueue = options.taskQueue === undefined ? undefined : checkName(options.taskQueue, 'taskQueue');
  const { actions = [] } = options;
  if (!Array.isArray(actions) || actions.some((action) => action !== 'retry' && action !== 'ack')) {
    throw new TypeError("actions must be an array of 'retry', 'ack' or both.");
  }
  return sign(options, { kind: 'deadLetters', taskQueue, actions });
}

/** A token for a poller, good for running the activities of one task queue. */
export function createTaskQueueToken(options: ScopedTokenOptions & { taskQueue: string }): string {
  checkTasks(options);
  return sign(options, { kind: 'tasks', taskQueue: checkName(options.taskQueue, 'taskQueue') });
}

function sign({ secret, expiresIn, namespace }: ScopedTokenOptions, scope: Scope): string {
  if (typeof secret !== 'string' || secret.length < MIN_SECRET_LENGTH) {
    throw new TypeError(`secret must be the node's HTTP token, and have at least ${MIN_SECRET_LENGTH} characters.`);
  }
  if (/[^!-~]/.test(secret)) throw new TypeError('secret must be printable ASCII with no spaces. Trim its line end.');
  const lifeMs = expiresIn === undefined ? DEFAULT_LIFE_MS : (optionalMs(expiresIn, 'expiresIn') ?? 0);
  const grant: Grant = { ...scope, namespace, expiresAtMs: Date.now() + lifeMs };
  return sealed(secret, Buffer.from(JSON.stringify(grant)).toString('base64url'));
}

function sealed(secret: string, claims: string): string {
  return `${PREFIX}${claims}.${mac(mac(secret, 'jetmesh scoped token'), claims).toString('base64url')}`;
}

function mac(key: string | Buffer, text: string): Buffer {
  return createHmac('sha256', key).update(text).digest();
}

/** Compares digests, so that the timing reveals neither where the two differ nor how long the secret is. */
export function isSameSecret(given: string, secret: string): boolean {
  return timingSafeEqual(mac('compare', given), mac('compare', secret));
}

/** Undefined unless `token` was signed with `secret`, for this namespace. */
export function readGrant(token: string, secret: string, namespace: string): Grant | undefined {
  const claims = token.split('.')[1] ?? '';
  if (!isSameSecret(token, sealed(secret, claims))) return undefined;
  const grant = JSON.parse(Buffer.from(claims, 'base64url').toString()) as Grant;
  if (grant.expiresAtMs <= Date.now()) throw new ApiError(401, 'expired', 'The token has expired.', 'Get a new one.');
  return (grant.namespace ?? namespace) === namespace ? grant : undefined;
}

/** The `grants` of a route that reads the run in its path. */
export function readsRun(grant: Grant, { params }: { params: { id: string } }): grant is Grant & { kind: 'run' } {
  return grant.kind === 'run' && grant.workflowId === params.id;
}

/** Whether the caller may see a run's history, memo, pending work and stack traces, besides its status and result. */
export function seesAll(grant: Grant | undefined): boolean {
  return !grant || (grant.kind === 'run' && grant.history === true);
}
