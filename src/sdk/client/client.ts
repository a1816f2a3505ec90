import { currentLimit, withinLimit } from '../../access/call-limits';
import { type Connection, NESTED_LOGIN_OPTIONS } from '../../access/connection';
import { BASE_CLIENT_OPTIONS, type Call, ClientCore } from '../../access/core';
import { toServiceError } from '../../access/errors';
import { bucketsOf } from '../../access/feature-access';
import { Repair, type RepairOptions, type RepairReport } from '../../access/repair/repair';
import { lenientOptions } from '../../base/lenient-options';
import { knownOptions } from '../../base/option-checks';
import { readSwitch } from '../../base/switches';
import { type DoctorOptions, examine } from '../../doctor/doctor';
import type { DoctorReport } from '../../doctor/report';
import { FEATURES } from '../../features';
import { checkClosedStream } from '../../features/closed-runs/doctor';
import { closedStream } from '../../features/closed-runs/stream';
import { EntityClient } from '../../features/entities/client/entities';
import { EscalationClient } from '../../features/hooks/client/escalations';
import { HookClient } from '../../features/hooks/client/hooks';
import { TriggerClient } from '../../features/triggers/client';
import { checkTriggers } from '../../features/triggers/status';
import { AuditClient } from './audit';
import { BaseClient } from './base-client';
import { AsyncCompletionClient } from './completion';
import { DeadLetterClient } from './dead-letters';
import { EventClient } from './events';
import { NamespaceClient } from './namespace';
import { applyClientPlugins, type ClientOptions } from './options';
import { PendingActivityClient } from './pending-activities/client';
import { QuorumClient } from './quorum';
import { ScheduleClient } from './schedules';
import { TaskQueueClient } from './task-queues';
import { WorkflowClient } from './workflow-client';

const checkOptions = lenientOptions('A client', [...BASE_CLIENT_OPTIONS, 'interceptors', 'plugins', 'workflow'], {
  nested: NESTED_LOGIN_OPTIONS,
});
const checkInterceptors = knownOptions('interceptors', ['workflow', 'schedule']);

/** The way into a namespace. Making one does no I/O, and an idle one does not keep Node alive. */
export class Client extends BaseClient {
  /** Starts, finds and steers workflows. */
  readonly workflow: WorkflowClient;
  /** Starts workflows at set times. */
  readonly schedule: ScheduleClient;
  /** Finishes activities that threw `CompleteAsyncError`. */
  readonly activity: AsyncCompletionClient;
  /** Retries, pauses, changes and ends the activities that runs are waiting for. */
  readonly pendingActivities: PendingActivityClient;
  /** Lists and retries what could not be dealt with. */
  readonly deadLetters: DeadLetterClient;
  /** Sends messages to workflows by token. */
  readonly hooks: HookClient;
  /** Lists, claims and answers the waits that workflows have put before people. */
  readonly escalations: EscalationClient;
  /** Reads, changes and searches workflows' documents. */
  readonly entities: EntityClient;
  /** Hears what workflows `emit()`. */
  readonly events: EventClient;
  /** Lists and drains nodes, throttles activities, and deploys versions. */
  readonly quorum: QuorumClient;
  /** Reads and changes the namespace's settings. */
  readonly namespace: NamespaceClient;
  /** Lists, grows and removes task queues. */
  readonly taskQueues: TaskQueueClient;
  /** Starts and signals workflows from the messages of your own streams. */
  readonly triggers: TriggerClient;
  /** Reads the log of operators' actions. */
  readonly audit: AuditClient;
  readonly connection: Connection;
  readonly options: Readonly<ClientOptions & { namespace: string; identity: string }>;
  /** @internal */
  readonly core: ClientCore;

  constructor(given: ClientOptions = {}) {
    super();
    checkOptions(given);
    const options = applyClientPlugins(given);
    checkOptions(options);
    checkInterceptors(options.interceptors ?? {});
    const core = (this.core = new ClientCore(options, FEATURES));
    this.connection = core.connection;
    this.options = { ...options, namespace: core.namespace, identity: core.identity };
    this.workflow = new WorkflowClient({ ...options.workflow, interceptors: options.interceptors?.workflow }, core);
    this.schedule = new ScheduleClient({ interceptors: options.interceptors?.schedule }, core);
    this.activity = new AsyncCompletionClient({}, core);
    this.pendingActivities = new PendingActivityClient(core);
    this.deadLetters = new DeadLetterClient(core);
    this.hooks = new HookClient(core);
    this.escalations = new EscalationClient(core);
    this.entities = new EntityClient(core);
    this.events = new EventClient(core);
    this.namespace = new NamespaceClient(core);
    this.quorum = new QuorumClient(core);
    this.taskQueues = new TaskQueueClient(core);
    this.triggers = new TriggerClient(core);
    this.audit = new AuditClient(core);
  }

  /**
   * Restarts work that was lost from a stream, as after a purge or a restored backup, and removes orphaned records.
   * It is safe on a mesh that is at work, and needs no node.
   */
  repair(options: RepairOptions = {}): Promise<RepairReport> {
    const repair = ({ mesh }: Call): Promise<RepairReport> => new Repair(mesh, FEATURES, options).run();
    if (readSwitch(options.dryRun)) return this.core.call(repair);
    const retryPaused = options.retryPaused && readSwitch(options.retryPaused);
    const action = { action: 'repair', target: options.taskQueue, details: { retryPaused } };
    return this.core.act(action, repair, ({ counts }) => counts);
  }

  /**
   * Checks the servers, nodes, task queues and runs, and gives a remedy for each finding. What this login may not see
   * is listed as skipped. It rejects only if NATS cannot be reached at all.
   */
  async doctor(options: DoctorOptions = {}): Promise<DoctorReport> {
    currentLimit()?.throwIfEnded();
    const { backend } = this.connection.keyed ?? this.connection;
    // This does not go through `core.call`, which would create the namespace, and fail if it cannot be read.
    const examining = examine(
      backend,
      this.core.namespace,
      (taskQueue) => bucketsOf(FEATURES, taskQueue),
      options,
      [checkClosedStream, checkTriggers],
      (mesh) => (mesh.settings.closedRuns ? [closedStream(mesh)] : []),
    );
    return withinLimit(
      examining.catch((error: unknown) => Promise.reject(toServiceError(error))).finally(backend.hold()),
    );
  }
}
