import type { ClientCore } from '../../../access/core';
import { checkName } from '../../../base/limits';
import { knownOptions } from '../../../base/option-checks';
import { runBatch } from '../search/batch';
import type { BatchOptions, BatchReport } from '../search/batch-types';
import { type ActivityAction, type CommandOptions, compileCommand, optionNamesOf } from './commands';
import { planCommand, steerActivities } from './steer';
import type * as Types from './types';

type One<More = unknown> = Types.ActivitySelection & Types.OneRun & More;
type All<More = unknown> = Types.ActivitySelection & BatchOptions & More;

/**
 * An operator's commands for the activities that a run is waiting for, whether queued, eager or local, running or
 * between attempts. Each resolves once it is stored, and needs no node. A method that ends in `All` does the same for
 * every open run that matches a query.
 */
export class PendingActivityClient {
  readonly #core: ClientCore;

  /** @internal */
  constructor(core: ClientCore) {
    this.#core = core;
  }

  /** Ends the wait for the next attempt. If an attempt is running and then fails, the next follows at once. */
  retry(workflowId: string, options: One = {}): Promise<Types.SteeredActivities> {
    return this.#one('retry', workflowId, options);
  }

  /** Lets no further attempt begin. One that is running goes on, and its result counts. */
  pause(workflowId: string, options: One = {}): Promise<Types.SteeredActivities> {
    return this.#one('pause', workflowId, options);
  }

  /** Undoes `pause`. An attempt that is not due yet still waits for its time. */
  resume(workflowId: string, options: One = {}): Promise<Types.SteeredActivities> {
    return this.#one('resume', workflowId, options);
  }

  /** Changes timeouts and the retry policy, also for the attempt that is running and the wait that has begun. */
  update(workflowId: string, options: One<Types.ActivityUpdate>): Promise<Types.SteeredActivities> {
    return this.#one('update', workflowId, options);
  }

  /**
   * Gives the workflow `result`, and cancels a running attempt. A repeat with the same selection and reason leaves
   * alone the activities that the run has scheduled since.
   */
  complete(workflowId: string, options: One<Types.ActivityCompletion> = {}): Promise<Types.SteeredActivities> {
    return this.#one('complete', workflowId, options);
  }

  /** Like `complete`, but fails the activity for good, whatever its retry policy says. It leaves no dead letter. */
  fail(workflowId: string, options: One<Types.ActivityFailureOptions>): Promise<Types.SteeredActivities> {
    return this.#one('fail', workflowId, options);
  }

  retryAll(options: All): Promise<BatchReport> {
    return this.#all('retry', options);
  }

  pauseAll(options: All): Promise<BatchReport> {
    return this.#all('pause', options);
  }

  resumeAll(options: All): Promise<BatchReport> {
    return this.#all('resume', options);
  }

  updateAll(options: All<Types.ActivityUpdate>): Promise<BatchReport> {
    return this.#all('update', options);
  }

  completeAll(options: All<Types.ActivityCompletion>): Promise<BatchReport> {
    return this.#all('complete', options);
  }

  failAll(options: All<Types.ActivityFailureOptions>): Promise<BatchReport> {
    return this.#all('fail', options);
  }

  async #one(
    action: ActivityAction,
    workflowId: string,
    options: CommandOptions & Types.OneRun,
  ): Promise<Types.SteeredActivities> {
    const core = this.#core;
    knownOptions(`pendingActivities.${action}()`, ['runId', ...optionNamesOf(action)])(options);
    const target = { workflowId: checkName(workflowId, 'workflowId'), runId: options.runId };
    const command = compileCommand(core.converter, action, options);
    return core.callInOrder(workflowId, (call) => steerActivities(call, target, command));
  }

  async #all(action: ActivityAction, options: CommandOptions & BatchOptions): Promise<BatchReport> {
    const core = this.#core;
    const command = compileCommand(core.converter, action, options);
    await core.call(({ mesh }) => mesh.format.require(2, 'Changing a pending activity'));
    // What a run schedules while the batch waits for its confirmation, or for its turn, is not what the query matched.
    if (command.outcome) command.scheduledByMs = core.connection.backend.clock.now();
    const toSkip = ({ skipped }: { skipped?: string }): { skipped: string } | void =>
      skipped ? { skipped } : undefined;
    return runBatch(core, options, {
      name: `pendingActivities.${action}`,
      options: optionNamesOf(action),
      check: ({ workflowId, chainId }) =>
        core.call((call) => planCommand(call, { workflowId, chainId }, command)).then(toSkip),
      act: ({ workflowId, chainId }, stamp) =>
        core
          .callInOrder(workflowId, (call) => steerActivities(call, { workflowId, chainId }, { ...command, stamp }))
          .then(toSkip),
    });
  }
}
