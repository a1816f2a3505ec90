import type { Call, ClientCore } from '../../access/core';
import { type AwaitableList, awaitableList, type PageOptions, pageSizeOf, PageTokens } from '../../access/paging';
import { retryMessageId } from '../../access/public-messages';
import { parseSignalMessage } from '../../access/signal-message';
import { toStartRequest, withIds } from '../../access/start-message';
import { ValueError } from '../../base/errors';
import { checkName } from '../../base/limits';
import { knownOptions, positiveInteger } from '../../base/option-checks';
import { SeededRandom } from '../../base/seeded-random';
import { show } from '../../base/show';
import { DEFAULT_LANE } from '../../engine/lanes';
import { isIdTaken } from '../../engine/requests';
import { retryMessage } from '../../features/triggers/retry';
import { DEAD_LETTER_KINDS, type DeadLetterKind } from '../../model/dead-letter-kinds';
import { readConfirmed } from '../../storage/confirmed-read';
import { type LetterPosition, searchDeadLetters } from '../../storage/dead-letter-search';
import type { StoredDeadLetter } from '../../storage/dead-letters';
import type { InboxMessage } from '../../storage/inboxes';
import { withRetries } from '../../storage/retries';
import { refuseIfReset } from './reset-letters';
import { restartRun } from './restart-run';

/** A message or a piece of work that could not be dealt with, and was set aside with the reason. */
export interface DeadLetter {
  id: string;
  /**
   * - `start`: a message on the start subject that is not a valid start.
   * - `signal`: a message on the signal subject that is not valid, or that found no open run.
   * - `trigger`: a message of your own stream that is invalid, or that its workflow id did not take.
   * - `activity`: an activity that used up its retries. Its workflow has been given the failure.
   * - `workflow`: a flow that failed for good, or any run that called `fileDeadLetter()`.
   * - `task`, `input`: a message of the engine's own that could not be read or applied.
   * - `record`: a workflow's damaged record that `terminate()` removed, or a dead letter that is itself unreadable.
   */
  kind: DeadLetterKind;
  taskQueue: string;
  reason: string;
  time: Date;
  workflowId?: string;
  runId?: string;
  workflowType?: string;
  activityType?: string;
  args?: unknown[];
  attempts?: number;
  failure?: Error;
  /** Set for a flow, which a retry takes on at its failed step. Any other workflow starts again from the top. */
  resumes?: true;
  /** The body of a start, signal or trigger's message, as text. */
  body?: string;
  /** The trigger that read the message, and where in its stream. */
  trigger?: { name: string; subject: string; sequence: number };
}

/** Which dead letters are meant. With neither field, all are. */
export interface DeadLetterFilter {
  taskQueue?: string;
  kind?: DeadLetterKind;
}

/** Which dead letters `list()` gives, and how many it reads at a time. */
export interface ListDeadLettersOptions extends DeadLetterFilter, Pick<PageOptions, 'pageSize'> {
  /** @deprecated Use `listPage()` with `pageSize`, or leave the loop over `list()` early. */
  limit?: number;
}

/** One page of dead letters. */
export interface DeadLetterPage {
  deadLetters: DeadLetter[];
  /** Unset on the last page. */
  nextPageToken?: string;
}

const DEFAULT_PAGE_SIZE = 1_000;
const TOKENS = new PageTokens<LetterPosition>('deadLetters', ['string', 'number']);

/** The kinds that hold a user's own message. */
const HAVE_BODIES: ReadonlySet<DeadLetterKind> = new Set(['start', 'signal', 'trigger']);

const checkList = knownOptions('deadLetters.list()', ['taskQueue', 'kind', 'pageSize', 'limit']);
const checkPage = knownOptions('deadLetters.listPage()', ['taskQueue', 'kind', 'pageSize', 'pageToken']);
const checkPurge = knownOptions('deadLetters.purge()', ['taskQueue', 'kind']);
const checkRetry = knownOptions('deadLetters.retry()', ['body']);

function checkFilter({ taskQueue, kind }: DeadLetterFilter): DeadLetterFilter {
  if (taskQueue !== undefined) checkName(taskQueue, 'taskQueue');
  if (kind === undefined || DEAD_LETTER_KINDS.includes(kind)) return { taskQueue, kind };
  throw new ValueError(`kind must be one of ${DEAD_LETTER_KINDS.join(', ')}, but is ${show(kind)}.`);
}

/** Messages that could not be dealt with. Those of activities expire with the retention time; the others stay. */
export class DeadLetterClient {
  readonly #core: ClientCore;

  /** @internal */
  constructor(core: ClientCore) {
    this.#core = core;
  }

  /**
   * The dead letters that match, oldest first. One that is filed meanwhile, as by a retry that fails, may come at the end.
   *
   * @example for await (const letter of client.deadLetters.list({ kind: 'start' })) show(letter);
   */
  list(options: ListDeadLettersOptions = {}): AwaitableList<DeadLetter> {
    return awaitableList('deadLetters', async (pageToken) => {
      checkList(options);
      const { limit, ...rest } = options;
      if (limit === undefined) return this.listPage({ ...rest, pageToken });
      const { deadLetters } = await this.#readPage(checkFilter(rest), positiveInteger(limit, 'limit', limit));
      return { deadLetters };
    });
  }

  /** One page of `list`, of 1,000 dead letters by default, and a token for the next. */
  async listPage(options: DeadLetterFilter & PageOptions = {}): Promise<DeadLetterPage> {
    checkPage(options);
    const size = pageSizeOf(options.pageSize, DEFAULT_PAGE_SIZE);
    return this.#readPage(checkFilter(options), size, TOKENS.read(options.pageToken));
  }

  #readPage(filter: DeadLetterFilter, size: number, from?: LetterPosition): Promise<DeadLetterPage> {
    return this.#core.call((call) =>
      withRetries(call.storeRetry, async () => {
        const deadLetters: DeadLetter[] = [];
        let last: LetterPosition | undefined;
        for await (const [id, letter, at] of searchDeadLetters(call.mesh, filter, call.storeRetry, size + 1, from)) {
          if (last && deadLetters.length === size) return { deadLetters, nextPageToken: TOKENS.write(last) };
          deadLetters.push(await present(call, id, letter));
          last = at;
        }
        return { deadLetters };
      }),
    );
  }

  /** Undefined if there is no such dead letter. */
  get(id: string): Promise<DeadLetter | undefined> {
    return this.#core.call(async (call) => {
      const letter = await withRetries(call.storeRetry, () => call.mesh.deadLetters.read(id));
      return letter && present(call, id, letter);
    });
  }

  /**
   * Sends the message again, once however many ask at the same moment, and removes the dead letter. A start needs a
   * corrected `body`, and is refused if its workflow id is taken. An activity runs again with a fresh set of attempts,
   * for its effect alone: its workflow has moved on, and is not told. A workflow starts again from the top, with the
   * letter's arguments, except that a flow goes on at its failed step.
   */
  async retry(id: string, options: { body?: string | object } = {}): Promise<void> {
    checkRetry(options);
    const details = { newBody: options.body !== undefined || undefined };
    return this.#core.act({ action: 'deadLetter.retry', target: id, details }, async (call) => {
      const { mesh, storeRetry } = call;
      const letter = await readConfirmed(mesh.deadLetters.bucket, storeRetry, () =>
        withRetries(storeRetry, () => mesh.deadLetters.read(id)),
      );
      if (!letter)
        throw new ValueError(`There is no dead letter ${JSON.stringify(id)}. deadLetters.list() gives their ids.`);
      if (options.body !== undefined && !HAVE_BODIES.has(letter.kind))
        throw new ValueError("Only a start message, a signal message or a trigger's message takes a new body.");
      if (letter.kind === 'trigger') await retryMessage(call, id, letter, bytesOf(options.body) ?? letter.body);
      else await resend(call, id, letter, options.body);
      await withRetries(storeRetry, () => mesh.deadLetters.remove(id));
    });
  }

  /** Removes a dead letter that has been dealt with. It is no error if it is gone. */
  ack(id: string): Promise<void> {
    return this.#core.act({ action: 'deadLetter.ack', target: id }, ({ mesh, storeRetry }) =>
      withRetries(storeRetry, () => mesh.deadLetters.remove(id)),
    );
  }

  /** Removes every matching dead letter, and resolves to how many. */
  async purge(filter: DeadLetterFilter = {}): Promise<number> {
    checkPurge(filter);
    const { taskQueue, kind } = checkFilter(filter);
    const purge = async ({ mesh, storeRetry }: Call): Promise<number> => {
      let count = 0;
      await withRetries(storeRetry, async () => {
        for await (const [id] of searchDeadLetters(mesh, { taskQueue, kind }, storeRetry)) {
          await mesh.deadLetters.remove(id);
          count++;
        }
      });
      return count;
    };
    return this.#core.act({ action: 'deadLetter.purge', target: taskQueue, details: { kind } }, purge, (count) => ({
      count,
    }));
  }
}

async function present({ converter }: Call, id: string, letter: StoredDeadLetter): Promise<DeadLetter> {
  const { kind, taskQueue, reason } = letter;
  const common = { id, kind, taskQueue, reason, time: new Date(letter.atMs) };
  if (letter.kind === 'workflow') {
    const known = {
      ...common,
      workflowId: letter.workflowId,
      runId: letter.runId,
      workflowType: letter.spec.workflowType,
    };
    try {
      const { spec, failure } = await converter.decode(letter);
      const opened = { ...known, args: converter.fromStoredList(spec.args), failure: converter.fromFailure(failure) };
      return isOfFlow(opened) ? { ...opened, resumes: true } : opened;
    } catch {
      return known;
    }
  }
  if (letter.kind !== 'activity') {
    return {
      ...common,
      workflowId: letter.workflowId,
      body: HAVE_BODIES.has(kind) ? Buffer.from(letter.body).toString() : undefined,
      ...(letter.kind === 'trigger' && {
        trigger: { name: letter.trigger, subject: letter.key, sequence: letter.sequence },
      }),
    };
  }
  const { workflowId, activityType } = letter.task;
  const runId = letter.task.detachedFrom ?? letter.task.runId;
  const known = { ...common, workflowId, runId, activityType, attempts: letter.attempts };
  try {
    const { task, failure } = await converter.decode(letter);
    return { ...known, args: converter.fromStoredList(task.args), failure: converter.fromFailure(failure) };
  } catch {
    return known; // This client lacks the codec, and can still list and retry.
  }
}

/** A flow files its letter as any workflow does. It is known by its reason, and by the answers among its arguments. */
function isOfFlow({ workflowType, failure, args }: DeadLetter): boolean {
  const isNamed = failure?.message.startsWith(`Flow "${workflowType}" failed at `) === true;
  return isNamed && Array.isArray((args?.[1] as { answers?: unknown } | undefined)?.answers);
}

/** Tells the caller at once. If the id is taken later, the node that finds that files the message as a new letter. */
async function refuseIfTaken(call: Call, taskQueue: string, key: string, value: Uint8Array): Promise<void> {
  const { mesh, converter, storeRetry } = call;
  const nowMs = mesh.clock.now();
  const request = toStartRequest(call, converter, taskQueue, { key, value, revision: 0, storedAtMs: nowMs });
  const { run } = (await withRetries(storeRetry, () => mesh.runs.load(request.workflowId))).head;
  if (!isIdTaken(run, request, nowMs)) return;
  throw new ValueError(
    `Nothing was started, since the workflow id "${request.workflowId}" is taken by run ${run!.runId}. ` +
      'The dead letter is kept: give the message another "workflowId", or acknowledge the letter.',
  );
}

function bytesOf(body: string | object | undefined): Uint8Array | undefined {
  return body === undefined ? undefined : Buffer.from(typeof body === 'string' ? body : JSON.stringify(body));
}

/** `messageId` is the same for all who retry this dead letter, so the stream keeps only the first of their messages. */
async function resend(
  call: Call,
  letterId: string,
  letter: Exclude<StoredDeadLetter, { kind: 'trigger' }>,
  body: string | object | undefined,
): Promise<void> {
  const { mesh, storeRetry } = call;
  const { taskQueue } = letter;
  const messageId = retryMessageId(letterId, letter.atMs);
  const corrected = bytesOf(body);
  switch (letter.kind) {
    case 'signal': {
      const message = parseSignalMessage(corrected ?? letter.body);
      // The letter is named by the key of its message, which another reader may have delivered, or filed under its own
      // task queue. With that key the signal is delivered once, however often it is sent.
      const id = message.id ?? letterId.slice(letterId.indexOf('.') + 1);
      const pinned = Buffer.from(JSON.stringify({ ...message, id }));
      return withRetries(storeRetry, () => mesh.signals.send(letter.key, pinned, { id: messageId }));
    }
    case 'start': {
      const pinned = withIds(corrected ?? letter.body, messageId);
      await refuseIfTaken(call, taskQueue, letter.key, pinned);
      return withRetries(storeRetry, () => mesh.starts.send(letter.key, pinned, { id: messageId }));
    }
    case 'activity': {
      await refuseIfReset(call, letter.task);
      // The task gets a run id of its own, so that nothing the real run does can stop it or remove its records.
      const { runId, detachedFrom = runId } = letter.task;
      const task = {
        ...letter.task,
        runId: new SeededRandom(messageId).uuid(),
        detachedFrom,
        scheduledAtMs: mesh.clock.now(),
        resent: undefined,
      };
      return withRetries(storeRetry, () => mesh.tasks.send(task, DEFAULT_LANE));
    }
    case 'workflow':
      return restartRun(call, letter);
    case 'record':
      throw new ValueError('A damaged record is no message, and cannot be sent again. Remove its letter with ack().');
    case 'task':
      return withRetries(storeRetry, () =>
        mesh.tasks.queue(taskQueue).send(letter.key, letter.body, { id: messageId }),
      );
    case 'input': {
      const original = await mesh.blobs.open<InboxMessage>(letter.body, 'The input');
      return withRetries(storeRetry, () => mesh.inboxes.post(taskQueue, original));
    }
  }
}
