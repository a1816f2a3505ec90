import { Connection, type ConnectionOptions } from '../../access/connection';
import { delay } from '../../base/clock';
import { type Duration, toMs } from '../../base/duration';
import { IllegalStateError } from '../../base/errors';
import { lenientOptions } from '../../base/lenient-options';
import type { PendingHook } from '../../features/hooks/client/hooks';
import { startServer } from '../../storage/server/start-server';
import { Client } from '../client/client';
import type { ClientOptions } from '../client/options';
import type { SkippingClock } from './skipping-clock';
import { SkippingServer } from './skipping-server';
import { type PendingSleep, waitForHook, waitForSleep, type WaitOptions, wakeUp, type WorkflowRef } from './waits';

/** The options of a test environment's `client`, whose connection is the environment's own. */
export type ClientOptionsForTestEnv = Omit<ClientOptions, 'connection' | 'address'>;

/** The options of `TestWorkflowEnvironment.createTimeSkipping()`. */
export interface TimeSkippingTestWorkflowEnvironmentOptions {
  client?: ClientOptionsForTestEnv;
  /** Has no meaning here: there is no server process. */
  server?: object;
}

/** The options of `TestWorkflowEnvironment.createLocal()`. */
export interface LocalTestWorkflowEnvironmentOptions {
  client?: ClientOptionsForTestEnv;
  /**
   * `port` is a free one by default, and `namespace` is `default`. The rest of Temporal's options, such as `extraArgs`
   * and `searchAttributes`, have no meaning here.
   */
  server?: { port?: number; namespace?: string; [option: string]: unknown };
}

/** The options of `TestWorkflowEnvironment.createFromExistingServer()`. */
export interface ExistingServerTestWorkflowEnvironmentOptions {
  /** By default that of `connectionOptions`, or else `JETMESH_ADDRESS`, or else `127.0.0.1:4222`. */
  address?: string;
  /** `default` by default. */
  namespace?: string;
  client?: ClientOptionsForTestEnv;
  /** The login and TLS settings. */
  connectionOptions?: ConnectionOptions;
}

interface Backing {
  connect(): Connection;
  stop(): unknown;
  address?: string;
  namespace?: string;
  skipping?: SkippingClock;
}

const checkOptions = lenientOptions('A test environment', ['client', 'server']);
const checkExisting = lenientOptions('createFromExistingServer()', [
  'address',
  'namespace',
  'client',
  'connectionOptions',
]);

/** A mesh for tests. Give `nativeConnection` to the workers, and drive them with `client`. */
export class TestWorkflowEnvironment {
  readonly client: Client;
  readonly connection: Connection;
  /** For the `connection` option of a worker. */
  readonly nativeConnection: Connection;
  readonly namespace: string;
  readonly supportsTimeSkipping: boolean;
  private ending: Promise<void> | undefined;

  private constructor(
    private readonly backing: Backing,
    clientOptions: ClientOptionsForTestEnv = {},
  ) {
    const { skipping } = backing;
    this.connection = backing.connect();
    this.nativeConnection = backing.connect();
    this.namespace = clientOptions.namespace ?? backing.namespace ?? 'default';
    this.supportsTimeSkipping = skipping !== undefined;
    this.client = new Client({ ...clientOptions, connection: this.connection, namespace: this.namespace });
    if (skipping) this.client.core.awaitClose = (wait) => skipping.skipDuring(wait);
  }

  /** Starts a private, empty nats-server, on real time. */
  static async createLocal(options: LocalTestWorkflowEnvironmentOptions = {}): Promise<TestWorkflowEnvironment> {
    checkOptions(options);
    const { port, namespace } = options.server ?? {};
    const { address, stop } = await startServer({ port });
    return this.open({ connect: () => Connection.lazy({ address }), stop, address, namespace }, options.client);
  }

  /**
   * Runs the engine in memory, on a clock that jumps to the next deadline while `client` awaits a workflow's result or
   * `sleep` is pending, and no work is in flight.
   */
  static async createTimeSkipping(
    options: TimeSkippingTestWorkflowEnvironmentOptions = {},
  ): Promise<TestWorkflowEnvironment> {
    checkOptions(options);
    const server = new SkippingServer();
    const skipping = server.clock;
    return this.open({ connect: () => server.connect(), stop: () => skipping.stop(), skipping }, options.client);
  }

  /** Uses a server that is already running, on real time. `teardown` leaves it and its data alone. */
  static async createFromExistingServer(
    options: ExistingServerTestWorkflowEnvironmentOptions = {},
  ): Promise<TestWorkflowEnvironment> {
    checkExisting(options);
    const { namespace, connectionOptions } = options;
    const address = options.address ?? connectionOptions?.address ?? (process.env.JETMESH_ADDRESS || '127.0.0.1:4222');
    const connect = (): Connection => Connection.lazy({ ...connectionOptions, address });
    return this.open({ connect, stop: () => {}, address: String(address), namespace }, options.client);
  }

  private static async open(backing: Backing, client?: ClientOptionsForTestEnv): Promise<TestWorkflowEnvironment> {
    let env: TestWorkflowEnvironment | undefined;
    try {
      env = new TestWorkflowEnvironment(backing, client);
      await env.connection.ensureConnected();
      return env;
    } catch (error) {
      await (env ? env.teardown() : backing.stop());
      throw error;
    }
  }

  /** @throws {IllegalStateError} Under time skipping, where nothing listens on the network. */
  get address(): string {
    if (this.backing.address !== undefined) return this.backing.address;
    throw new IllegalStateError(
      'A time-skipping environment lives in memory and has no address. Pass env.connection or env.nativeConnection, or use createLocal().',
    );
  }

  /** Moves the environment's clock on, letting what falls due on the way run in order. It also skips in an activity. */
  readonly sleep = async (duration: Duration): Promise<void> => {
    if (this.ending) throw new IllegalStateError('The test environment has been torn down. Create another.');
    const durationMs = toMs(duration, 'duration of sleep()');
    const { backend } = this.connection;
    const release = backend.hold();
    await (this.backing.skipping?.sleep(durationMs) ?? delay(backend.clock, durationMs));
    release();
  };

  /** Resolves once the workflow holds `token`, or else any, to its newest such hook. It skips no time. */
  waitForHook(workflow: WorkflowRef, options: WaitOptions & { token?: string } = {}): Promise<PendingHook> {
    return waitForHook(this.client, workflow, options);
  }

  /** Resolves once the workflow has a timer, be it a sleep or a timeout, to the one that is due first. It skips no time. */
  waitForSleep(workflow: WorkflowRef, options: WaitOptions = {}): Promise<PendingSleep> {
    return waitForSleep(this.client, workflow, options);
  }

  /** Fires that one timer now. No clock moves. */
  wakeUp(sleep: PendingSleep): Promise<void> {
    return wakeUp(this.client, sleep);
  }

  /** The time that workflows see, in ms since the epoch. */
  async currentTimeMs(): Promise<number> {
    return this.connection.backend.clock.now();
  }

  /** Closes the connections and stops the server. Shut the workers down first. Harmless when called twice. */
  teardown(): Promise<void> {
    return (this.ending ??= (async () => {
      await Promise.all([this.connection.close(), this.nativeConnection.close()]);
      await this.backing.stop();
    })());
  }
}
