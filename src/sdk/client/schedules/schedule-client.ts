import type { Connection } from '../../../access/connection';
import { BASE_CLIENT_OPTIONS, type BaseClientOptions, type Call, ClientCore } from '../../../access/core';
import { type PageOptions, pageSizeOf, PageTokens } from '../../../access/paging';
import { ValueError } from '../../../base/errors';
import { lenientOptions } from '../../../base/lenient-options';
import { checkName } from '../../../base/limits';
import { knownOptions, positiveInteger } from '../../../base/option-checks';
import { SCHEDULE_ID_PREFIX } from '../../../engine/schedule-ids';
import { FEATURES } from '../../../features';
import { MAX_WAITING, withChanges } from '../../../features/schedules/rules';
import { ScheduleIndex } from '../../../features/schedules/schedule-index';
import type { Change, Schedule } from '../../../features/schedules/state';
import type { Workflow } from '../../../model/definitions';
import { intercept } from '../../../model/interception';
import { audited } from '../../../storage/audit/audited';
import { withRetries } from '../../../storage/retries';
import { BaseClient } from '../base-client';
import { describeSchedule, summarize } from './describe';
import { ScheduleAlreadyRunning } from './errors';
import { checkNote, compileBackfills, compileOverlap, compileSchedule, compileUpdate } from './options';
import { compileScheduleQuery } from './query';
import { findSchedule, moveToActionQueue, scheduleNotFound, startSchedule, tellSchedule } from './requests';
import type {
  ListScheduleOptions,
  ScheduleClientInterceptor,
  ScheduleHandle,
  ScheduleOptions,
  ScheduleOptionsStartWorkflowAction,
  SchedulePage,
  ScheduleSummary,
} from './types';

/** The options of a `ScheduleClient` that is made without a `Client`. */
export interface ScheduleClientOptions extends BaseClientOptions {
  interceptors?: ScheduleClientInterceptor[];
}

const checkOptions = lenientOptions('A schedule client', [...BASE_CLIENT_OPTIONS, 'interceptors']);
const checkListOptions = lenientOptions('Listing schedules', ['pageSize', 'query']);
const checkPageOptions = knownOptions('schedule.listPage()', ['query', 'pageSize', 'pageToken']);

const READS_AT_ONCE = 16;
const TOKENS = new PageTokens<[scheduleId: string]>('schedules', ['string']);

/** Starts workflows at set times. A schedule is run by the workers of its action's task queue. */
export class ScheduleClient extends BaseClient {
  readonly options: Readonly<ScheduleClientOptions & { namespace: string; identity: string }>;
  private readonly core: ClientCore;
  private readonly interceptors: ScheduleClientInterceptor[];

  constructor(options?: ScheduleClientOptions);
  /** @internal */
  constructor(options: ScheduleClientOptions, core: ClientCore);
  constructor(options: ScheduleClientOptions = {}, core?: ClientCore) {
    super();
    checkOptions(options);
    this.core = core ?? new ClientCore(options, FEATURES);
    this.interceptors = options.interceptors ?? [];
    this.options = { ...options, namespace: this.core.namespace, identity: this.core.identity };
  }

  get connection(): Connection {
    return this.core.connection;
  }

  /**
   * Resolves once the schedule is stored, which needs no worker.
   *
   * @throws {ScheduleAlreadyRunning} If the id is in use.
   */
  async create<W extends Workflow = Workflow>(
    options: ScheduleOptions<ScheduleOptionsStartWorkflowAction<W>>,
  ): Promise<ScheduleHandle> {
    const { core } = this;
    let scheduleId!: string;
    await intercept(this.interceptors, 'create', async (input) => {
      const schedule = compileSchedule(core.converter, input, core.connection.backend.clock.now());
      ({ scheduleId } = schedule);
      await core.callInOrder(SCHEDULE_ID_PREFIX + scheduleId, (call) =>
        audited(call, { action: 'schedule.create', target: scheduleId }, () => create(call, schedule)),
      );
    })({ options: options as ScheduleOptions, headers: {} });
    return this.getHandle(scheduleId);
  }

  /** Does no I/O. */
  getHandle(scheduleId: string): ScheduleHandle {
    return createHandle(this.core, checkName(scheduleId, 'scheduleId'));
  }

  /** The schedules of the namespace, by id. */
  async *list(options: ListScheduleOptions = {}): AsyncIterable<ScheduleSummary> {
    checkListOptions(options);
    yield* this.summaries(options.query, positiveInteger(options.pageSize, 'pageSize', READS_AT_ONCE));
  }

  /** One page of `list`, of 100 schedules by default, and a token for the next. */
  async listPage(options: Pick<ListScheduleOptions, 'query'> & PageOptions = {}): Promise<SchedulePage> {
    checkPageOptions(options);
    const size = pageSizeOf(options.pageSize, 100);
    const [after] = TOKENS.read(options.pageToken) ?? [];
    const found: ScheduleSummary[] = [];
    for await (const summary of this.summaries(options.query, READS_AT_ONCE, after))
      if (found.push(summary) > size) break;
    const [schedules, nextPageToken] = TOKENS.cut(found, size, ({ scheduleId }) => [scheduleId]);
    return { schedules, nextPageToken };
  }

  private async *summaries(query: string | undefined, atOnce: number, after = ''): AsyncGenerator<ScheduleSummary> {
    const { core } = this;
    const isWanted = compileScheduleQuery(query ?? '');
    const listed = await core.call(({ mesh, storeRetry }) =>
      withRetries(storeRetry, () => new ScheduleIndex(mesh.store).list()),
    );
    const ids = listed.filter((id) => id > after);
    while (ids.length > 0) {
      const page = ids.splice(0, atOnce);
      for (const found of await core.call((call) => Promise.all(page.map((id) => findSchedule(call, id))))) {
        const nowMs = core.connection.backend.clock.now();
        if (found && isWanted(withChanges(found.schedule, nowMs)))
          yield summarize(describeSchedule(core.converter, found.schedule, nowMs));
      }
    }
  }
}

async function create(call: Call, schedule: Schedule): Promise<void> {
  const { scheduleId } = schedule;
  const enlist = (): Promise<number> =>
    withRetries(call.storeRetry, () => new ScheduleIndex(call.mesh.store).add(scheduleId));
  // The id is added to the index before the start, in case this process dies, and again after it, in case an earlier
  // schedule with the id was being deleted.
  await enlist();
  if (!(await startSchedule(call, schedule))) {
    throw new ScheduleAlreadyRunning('Schedule already exists and is running', scheduleId);
  }
  await enlist();
}

function createHandle(core: ClientCore, scheduleId: string): ScheduleHandle {
  const now = (): number => core.connection.backend.clock.now();
  const inOrder = <T>(work: (call: Call) => Promise<T>): Promise<T> =>
    core.callInOrder(SCHEDULE_ID_PREFIX + scheduleId, work);
  const act = (verb: string, work: (call: Call) => Promise<void>, reason?: string): Promise<void> =>
    inOrder((call) => audited(call, { action: `schedule.${verb}`, target: scheduleId, reason }, () => work(call)));
  const read = async (call: Call): Promise<Schedule> => {
    const found = await findSchedule(call, scheduleId);
    if (!found) throw scheduleNotFound(scheduleId);
    return withChanges(found.schedule, now());
  };
  const setPaused = (paused: boolean, given: string | undefined, usual: string): Promise<void> => {
    const change = {
      kind: 'pause',
      atMs: now(),
      paused,
      note: checkNote(given === undefined ? usual : given),
    } as const;
    return act(paused ? 'pause' : 'unpause', (call) => tellSchedule(call, scheduleId, change), given);
  };
  const enqueue = (change: Change, count: number): Promise<void> =>
    act(change.kind, async (call) => {
      const { buffer, backfills } = (await read(call)).status;
      if (buffer.length + backfills.length + count <= MAX_WAITING) return tellSchedule(call, scheduleId, change);
      throw new ValueError(
        `A schedule may have at most ${MAX_WAITING} triggers and backfills waiting. Let some run first.`,
      );
    });

  return {
    scheduleId,
    describe: async () => describeSchedule(core.converter, await inOrder(read), now()),
    update: (change) =>
      act('update', async (call) => {
        const previous = await read(call);
        const options = change(describeSchedule(core.converter, previous, now()));
        const update = compileUpdate(core.converter, previous, options, now());
        await tellSchedule(call, scheduleId, update);
        await moveToActionQueue(call, scheduleId);
      }),
    delete: () =>
      act('delete', async (call) => {
        const index = new ScheduleIndex(call.mesh.store);
        const revision = await withRetries(call.storeRetry, () => index.revisionOf(scheduleId));
        await tellSchedule(call, scheduleId, undefined);
        if (revision) await withRetries(call.storeRetry, () => index.remove(scheduleId, revision));
      }),
    trigger: async (overlap) =>
      enqueue({ kind: 'trigger', atMs: now(), overlap: compileOverlap(overlap) ?? 'ALLOW_ALL' }, 1),
    backfill: async (ranges) => enqueue(compileBackfills(ranges), [ranges].flat().length),
    // The stray quotes are Temporal's, and programs compare them.
    pause: async (note) => setPaused(true, note, 'Paused via TypeScript SDK"'),
    unpause: async (note) => setPaused(false, note, 'Unpaused via TypeScript SDK"'),
  };
}
