import type { Connection } from '../../../access/connection';
import type { Cancel } from '../../../base/clock';
import { ValueError } from '../../../base/errors';
import type { Logger } from '../../../base/logger';
import { show } from '../../../base/show';
import type { ActivityIsolation } from '../../../node/activities/isolation';
import { Converter, type DataConverter } from '../../../payload/converter';
import { defaultPayloadConverter } from '../../../payload/payload-converter';
import { NatsBackend } from '../../../storage/nats/backend';
import { Context } from '../../activity/context';
import { IsolatedCall } from './call';
import { type IsolatedActivitiesOptions, type IsolationPlan, planIsolation } from './options';
import { RunnerPool } from './pool';
import type { Loaded, Setup } from './protocol';
import { Runner } from './runner';

interface WorkerParts {
  converter: Converter;
  dataConverter: DataConverter | undefined;
  logger: Logger;
}

/** A worker's isolated activities. To the rest of the worker each is a function, which has a runner do the work. */
export class IsolatedActivities implements ActivityIsolation {
  readonly functions = new Map<string, (...args: unknown[]) => unknown>();
  private readonly pool: RunnerPool;
  /** Has only the parts that the runners have too. Codecs are applied later, as to any activity. */
  private readonly converter: Converter;

  /** Has one runner load the module, to learn its activities and to find a mistake before any task is taken. */
  static async create(options: IsolatedActivitiesOptions, worker: WorkerParts): Promise<IsolatedActivities> {
    const plan = planIsolation(options);
    const { payloadConverterPath, failureConverterPath } = worker.dataConverter ?? {};
    const setup: Setup = {
      path: plan.path,
      dataConverterPath: plan.dataConverterPath,
      converterPaths: { payloadConverterPath, failureConverterPath },
      codecCount: worker.converter.payloadCodecs.length,
    };
    const runner = new Runner(plan, setup, worker.logger);
    try {
      return new IsolatedActivities(plan, setup, worker, await runner.loaded);
    } finally {
      runner.kill();
      await runner.exited;
    }
  }

  private constructor(
    private readonly plan: IsolationPlan,
    private readonly setup: Setup,
    { converter, logger }: WorkerParts,
    loaded: Loaded,
  ) {
    if (loaded.hasPayloadConverter !== (converter.payloadConverter !== defaultPayloadConverter)) {
      throw new ValueError(
        "Isolated activities need the worker's own payload converter. Give it as dataConverter.payloadConverterPath, " +
          'or name a module that exports the same dataConverter in isolatedActivities.dataConverterPath.',
      );
    }
    const failureConverter = loaded.hasFailureConverter ? converter.failureConverter : undefined;
    this.converter = new Converter({ payloadConverter: converter.payloadConverter, failureConverter });
    this.pool = new RunnerPool(plan.maxConcurrent, () => new Runner(plan, setup, logger));
    for (const name of choose(plan, loaded.activities)) this.functions.set(name, (...args) => this.call(name, args));
  }

  get hasRoom(): boolean {
    return this.pool.hasRoom;
  }

  get isReady(): boolean {
    return this.pool.isReady;
  }

  /** Lets runners make a connection like this one, if an activity asks for a client. */
  offerClient({ backend }: Connection, namespace: string, identity: string): void {
    const connection = backend instanceof NatsBackend ? backend.dialOptions() : undefined;
    this.setup.client = connection && { connection, namespace, identity };
  }

  covers(activityType: string): boolean {
    return this.functions.has(activityType);
  }

  reserve(maxWaitMs?: number): Promise<Cancel | undefined> {
    return this.pool.reserve(maxWaitMs);
  }

  close(): Promise<void> {
    return this.pool.close();
  }

  private async call(name: string, args: unknown[]): Promise<unknown> {
    const context = Context.current();
    const runner = await this.pool.take();
    try {
      return await new IsolatedCall(runner, context, this.converter, this.plan.cancelGraceMs).run(name, args);
    } finally {
      this.pool.giveBack(runner);
    }
  }
}

/** A defined activity goes by its export's name and by its declared one. Either chooses both. */
function choose({ path, names }: IsolationPlan, activities: string[][]): string[] {
  const all = activities.flat();
  if (all.length === 0) throw new ValueError(`${path} exports no named function. Export each activity from it.`);
  const missing = names?.find((name) => !all.includes(name));
  if (missing !== undefined)
    throw new ValueError(`${path} has no activity ${show(missing)} to isolate. It has ${all.join(', ')}.`);
  return activities.filter((aliases) => names?.some((name) => aliases.includes(name)) ?? true).flat();
}
