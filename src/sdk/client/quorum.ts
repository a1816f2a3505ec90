import type { ClientCore } from '../../access/core';
import { bucketsOf } from '../../access/feature-access';
import { type Duration, optionalMs } from '../../base/duration';
import { loadOwn } from '../../base/installed';
import { checkName } from '../../base/limits';
import { knownOptions } from '../../base/option-checks';
import { RELEASED_LANE, TASK_LANES } from '../../engine/lanes';
import { FEATURES } from '../../features';
import { throttleAction } from '../../quorum/actions';
import { readBacklog } from '../../quorum/backlog';
import { Deployments } from '../../quorum/deployments';
import { describeNode } from '../../quorum/descriptions';
import { drain, rollCall } from '../../quorum/nodes';
import { listThrottles, throttle, unthrottle } from '../../quorum/throttles';
import { publish, subscribe } from '../../quorum/user-messages';
import { activate, activeVersion, deactivate, listVersions, removeVersion } from '../../quorum/versions';
import { withRetries } from '../../storage/retries';
import { isStoreError } from '../../storage/store';
import type * as Types from '../../quorum/types';

const checkRollCall = knownOptions('rollCall()', ['timeout']);
const checkBacklog = knownOptions('backlog()', ['limit']);
const checkDrain = knownOptions('drain()', ['graceTime']);

/** Sees and steers the nodes of a namespace while they run. */
export class QuorumClient {
  /** @internal */
  constructor(private readonly core: ClientCore) {}

  /** Every node, oldest first. One that has not answered within `timeout` (1 s) is listed as silent. */
  rollCall(options: { timeout?: Duration } = {}): Promise<Types.NodeInfo[]> {
    return this.core.call(async (call) => {
      checkRollCall(options);
      return (await rollCall(call, optionalMs(options.timeout, 'timeout'))).map(describeNode);
    });
  }

  /**
   * Limits the activities of a target, replacing that target's earlier throttle. It is stored, so later nodes obey it
   * too. Activities that are running finish, and waiting uses no attempt.
   *
   * @example await client.quorum.throttle({ taskQueue: 'mail', rate: 50 });
   * @example await client.quorum.throttle({ taskQueue: 'mail', perKey: true, concurrency: 2 });
   */
  throttle(options: Types.ThrottleOptions): Promise<Types.Confirmation> {
    return this.core.act(throttleAction('throttle', options), (call) => throttle(call, options));
  }

  /** Lifts the throttle with exactly this target. */
  unthrottle(target: Types.ThrottleTarget = {}): Promise<Types.Confirmation> {
    return this.core.act(throttleAction('unthrottle', target), (call) => unthrottle(call, target));
  }

  /** The throttles that are in force. */
  throttles(): Promise<Types.Throttle[]> {
    return this.core.call(listThrottles);
  }

  /** How many activities wait in a task queue, and the `limit` fairness keys that have the most: 10 by default. */
  backlog(taskQueue: string, options: { limit?: number } = {}): Promise<Types.Backlog> {
    return this.core.call((call) => {
      checkBacklog(options);
      return readBacklog(call, taskQueue, options.limit);
    });
  }

  /**
   * Shuts a node down, by id or identity, and waits for it. Activities get `graceTime` to finish: 30 s by default, or
   * its `shutdownGraceTime` if that is longer. `stopped` is false if some still run well after that.
   */
  drain(node: string, options: { graceTime?: Duration } = {}): Promise<{ node: string; stopped: boolean }> {
    return this.core.act({ action: 'drain', target: node, details: { graceTime: options.graceTime } }, (call) => {
      checkDrain(options);
      return drain(call, node, options.graceTime, true);
    });
  }

  /** Stores workflow code under a version, which never changes afterwards. No run uses it until it is activated. */
  deploy(options: Types.DeployOptions): Promise<Types.Deployment> {
    const details = { taskQueue: options?.taskQueue, app: options?.app };
    return this.core.act({ action: 'deploy', target: options?.version, details }, async (call) => {
      // These modules are loaded on demand, since they bring in the bundler and the workflow sandbox.
      const { deploy } = loadOwn<typeof import('../../quorum/deploy')>('quorum/deploy.js', 'deploy()');
      const { SANDBOX } = loadOwn<typeof import('../sandbox')>('sdk/sandbox.js', 'deploy()');
      return deploy(call, options, SANDBOX);
    });
  }

  /**
   * Gives new runs to a version, once every live node has loaded it. Open runs stay on their own.
   *
   * @throws {ActivationRefusedError} If a node cannot load it, or a replayed run does not match.
   */
  activate(version: string, options: Types.ActivateOptions = {}): Promise<Types.Activation> {
    return this.core.act({ action: 'activate', target: version, details: { ramp: options.ramp } }, (call) =>
      activate(call, version, options),
    );
  }

  /** Gives a version no more new runs. With none active, they run on the code that ships with the nodes. */
  deactivate(version: string): Promise<Types.Confirmation> {
    return this.core.act({ action: 'deactivate', target: version }, (call) => deactivate(call, version));
  }

  /** The version that takes new runs, apart from any that is ramping. It costs one read. */
  activeVersion(scope: Types.VersionScope = {}): Promise<string | undefined> {
    return this.core.call((call) => activeVersion(call, scope));
  }

  /** A version's code, as it was deployed. */
  fetchBundle(version: string): Promise<{ code: string }> {
    return this.core.call(async ({ mesh, storeRetry }) => {
      checkName(version, 'version');
      return { code: await withRetries(storeRetry, () => new Deployments(mesh).readCode(version)) };
    });
  }

  /** The deployed versions, each with its number of open runs. */
  versions(): Promise<Types.VersionInfo[]> {
    return this.core.call(listVersions);
  }

  /** Deletes a version's code. Refuses while it takes new runs or has open ones. */
  removeVersion(version: string): Promise<void> {
    return this.core.act({ action: 'removeVersion', target: version }, (call) => removeVersion(call, version));
  }

  /** Creates a task queue's streams and consumers, for logins that may not. */
  prepare(taskQueue: string): Promise<void> {
    return this.core.call(({ mesh, storeRetry, actor }) =>
      withRetries(storeRetry, async () => {
        await mesh.provision(checkName(taskQueue, 'taskQueue'), bucketsOf(FEATURES, taskQueue));
        await new Deployments(mesh).list();
        await Promise.all(
          ([...TASK_LANES, RELEASED_LANE] as const).map((lane) =>
            mesh.tasks.queue(taskQueue).ensureLane(mesh.tasks.lane(lane)),
          ),
        );
        await mesh.audit.stream.ensure().catch((error: unknown) => {
          // Work does not depend on this stream, so an account with no room for it is still prepared.
          if (!isStoreError(error, 'full')) throw error;
          actor.warn(`The audit stream was not created. ${error.message}`);
        });
      }),
    );
  }

  /** Sends JSON to whoever subscribes to the topic just now. It is not stored. */
  publish(topic: string, message: unknown): Promise<void> {
    return this.core.call(({ mesh }) => publish(mesh, topic, message));
  }

  /** Resolves, once it is listening, to the function that stops it. Until then it keeps the process alive. */
  subscribe<T = unknown>(topic: string, onMessage: (message: T) => void): Promise<() => void> {
    return this.core.call(async ({ mesh }) => {
      const stop = await subscribe(mesh, topic, onMessage);
      const release = this.core.connection.backend.hold();
      return () => {
        stop();
        release();
      };
    });
  }
}
