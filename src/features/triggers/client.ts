import type { Call, ClientCore } from '../../access/core';
import { eachItem, type PageOptions, pageSizeOf, PageTokens } from '../../access/paging';
import { brand } from '../../base/brand';
import { ValueError } from '../../base/errors';
import { knownOptions } from '../../base/option-checks';
import { inParallel } from '../../base/parallel';
import { show } from '../../base/show';
import { everyNode } from '../../quorum/channels';
import { compareAndSet } from '../../storage/compare-and-set';
import { readConfirmed } from '../../storage/confirmed-read';
import { encode } from '../../storage/records';
import { withRetries } from '../../storage/retries';
import { updateSettings } from '../../storage/settings';
import { bucketOf, checkStream, MAX_TRIGGERS, type Progress, progressKey, readTrigger, streamOf } from './records';
import { readTriggers, type Trigger, TRIGGER_KEYS, triggerChanges, triggerKey, TriggerNotFoundError } from './records';
import { overlaps } from './rules';
import { checkTriggerName, compileTrigger, type TriggerOptions, type TriggerSpec } from './spec';
import { describeTrigger, type TriggerDescription, TRIGGERS_AT_ONCE } from './status';

/** A trigger of this name exists, so none was created. */
export class TriggerExistsError extends Error {
  constructor(readonly trigger: string) {
    super(`There is already a trigger ${show(trigger)}. Use another name, or delete that one first.`);
  }
}
brand(TriggerExistsError, 'TriggerExistsError');

/** One page of triggers. */
export interface TriggerPage {
  triggers: TriggerDescription[];
  /** Unset on the last page. */
  nextPageToken?: string;
}

const TOKENS = new PageTokens<[name: string]>('triggers', ['string']);
const checkList = knownOptions('triggers.list()', ['pageSize']);
const checkPage = knownOptions('triggers.listPage()', ['pageSize', 'pageToken']);

/** Binds subjects of your own streams to starts and signals. */
export class TriggerClient {
  readonly #core: ClientCore;

  /** @internal */
  constructor(core: ClientCore) {
    this.#core = core;
  }

  /** By default it takes each message that is published after this resolves. It needs no node to be up. */
  async create(options: TriggerOptions): Promise<TriggerDescription> {
    const spec = compileTrigger(options);
    const { name, stream, subject, taskQueue, workflowType, signal } = spec;
    const details = { stream, subject, taskQueue, workflowType, signal };
    const trigger = await this.#core.act({ action: 'trigger.create', target: name, details }, (call) =>
      create(call, spec, options.from ?? 'new'),
    );
    return this.#core.call(({ mesh, storeRetry }) => withRetries(storeRetry, () => describeTrigger(mesh, trigger)));
  }

  /** The triggers with their progress and any problem, by name. */
  async *list(options: Pick<PageOptions, 'pageSize'> = {}): AsyncIterable<TriggerDescription> {
    checkList(options);
    yield* eachItem('triggers', (pageToken) => this.listPage({ ...options, pageToken }));
  }

  /** One page of `list`, which by default has room for every trigger, and a token for the next. */
  async listPage(options: PageOptions = {}): Promise<TriggerPage> {
    checkPage(options);
    const size = pageSizeOf(options.pageSize, MAX_TRIGGERS);
    const [after = ''] = TOKENS.read(options.pageToken) ?? [];
    return this.#core.call(({ mesh, storeRetry }) =>
      withRetries(storeRetry, async () => {
        const found = await readTriggers(mesh);
        const later = [...found.keys()].filter((name) => name > after).sort();
        const [names, nextPageToken] = TOKENS.cut(later, size, (name) => [name]);
        const damaged = names.find((name) => !found.get(name));
        if (damaged !== undefined) throw damagedError(damaged);
        const triggers = await inParallel(names, TRIGGERS_AT_ONCE, (name) => describeTrigger(mesh, found.get(name)!));
        return { triggers, nextPageToken };
      }),
    );
  }

  /** No message that is published after this resolves is taken until `resume`. The trigger keeps its place. */
  pause(name: string): Promise<void> {
    return this.#core.act({ action: 'trigger.pause', target: name }, (call) => setPaused(call, name, true));
  }

  /** Goes on from where the trigger was paused. */
  resume(name: string): Promise<void> {
    return this.#core.act({ action: 'trigger.resume', target: name }, (call) => setPaused(call, name, false));
  }

  /** Messages that it still holds back are not sent. Its stream, runs and dead letters stay. */
  delete(name: string): Promise<void> {
    return this.#core.act({ action: 'trigger.delete', target: name }, async (call) => {
      const { mesh, storeRetry } = call;
      const { trigger } = await find(call, name);
      // In this order, no trigger is ever without its progress.
      await withRetries(storeRetry, () => bucketOf(mesh).purge(triggerKey(name)));
      if (trigger) await withRetries(storeRetry, () => bucketOf(mesh).purge(progressKey(trigger)));
      triggerChanges(mesh).tell({});
    });
  }
}

async function create(call: Call, spec: TriggerSpec, from: NonNullable<TriggerOptions['from']>): Promise<Trigger> {
  const { mesh, storeRetry } = call;
  const bucket = bucketOf(mesh);
  // A client of format 1 could not read its dead letters.
  await mesh.format.require(2, 'A trigger');
  if (await withRetries(storeRetry, () => readTrigger(mesh, spec.name))) throw new TriggerExistsError(spec.name);
  if ((await withRetries(storeRetry, () => bucket.count(TRIGGER_KEYS))) >= MAX_TRIGGERS)
    throw new ValueError(`A namespace may have ${MAX_TRIGGERS} triggers. Delete one, or let one take a wider subject.`);
  const progress = await withRetries(storeRetry, () => firstProgress(call, spec, from));

  // The trigger's own record comes last, so that an interruption leaves no trigger that cannot work.
  const trigger: Trigger = { ...spec, id: mesh.random.token(), createdAtMs: mesh.clock.now() };
  mesh.follow(
    await withRetries(storeRetry, () =>
      updateSettings(mesh.store, (stored) => (stored.hasTriggers ? undefined : { ...stored, hasTriggers: true })),
    ),
  );
  await compareAndSet(bucket, progressKey(trigger), encode(progress), { revision: 0 }, storeRetry);
  if (!(await compareAndSet(bucket, triggerKey(spec.name), encode(trigger), { revision: 0 }, storeRetry))) {
    await withRetries(storeRetry, () => bucket.purge(progressKey(trigger)));
    throw new TriggerExistsError(spec.name);
  }
  everyNode(mesh).tell({ kind: 'refresh', revision: 0 });
  triggerChanges(mesh).tell({});
  return trigger;
}

async function firstProgress({ mesh }: Call, spec: TriggerSpec, from: 'new' | 'all' | number): Promise<Progress> {
  const stream = streamOf(mesh, spec);
  const { subjects, firstSequence, lastSequence, created, nowMs } = await checkStream(stream, spec);
  if (subjects && !subjects.some((subject) => overlaps(subject, spec.subject))) {
    const theirs = subjects.slice(0, 10).join(', ');
    throw new ValueError(
      `The stream ${spec.stream} takes no subject that matches ${spec.subject}. It takes ${theirs}.`,
    );
  }
  if (typeof from === 'number' && from > lastSequence + 1)
    throw new ValueError(`from is ${from}, but the stream ${spec.stream} ends at ${lastSequence}. Give a lower one.`);
  const after = from === 'new' ? lastSequence : Math.max(from === 'all' ? 1 : from, firstSequence) - 1;
  const afterTime = (await stream.readAt(after))?.time;
  return {
    writeId: mesh.random.token(),
    after,
    afterTime,
    created,
    checkedAtMs: nowMs,
    seen: after,
    waiting: [],
    sending: [],
  };
}

async function find({ mesh, storeRetry }: Call, name: string): Promise<{ trigger?: Trigger; revision: number }> {
  checkTriggerName(name);
  const found = await readConfirmed(bucketOf(mesh), storeRetry, () =>
    withRetries(storeRetry, () => readTrigger(mesh, name)),
  );
  if (!found) throw new TriggerNotFoundError(name);
  return found;
}

async function setPaused(call: Call, name: string, isPaused: boolean): Promise<void> {
  const { mesh, storeRetry } = call;
  for (let isWritten = false; !isWritten;) {
    const { trigger, revision } = await find(call, name);
    if (!trigger) throw damagedError(name);
    const value = encode({ ...trigger, isPaused });
    isWritten = (await compareAndSet(bucketOf(mesh), triggerKey(name), value, { revision }, storeRetry)) !== undefined;
  }
  triggerChanges(mesh).tell({});
}

function damagedError(name: string): Error {
  return new ValueError(`The record of the trigger ${name} is damaged. Delete the trigger and create it again.`);
}
