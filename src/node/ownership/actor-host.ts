import { type Cancel, every } from '../../base/clock';
import type { Input } from '../../engine/inputs';
import { sizeOf, type WorkflowExecution } from '../../model/values';
import type { OwnerAnswer, OwnerMessage, Query } from '../../storage/channels';
import { HeldDeliveries } from '../../storage/held-deliveries';
import { INBOX_LEASE_MS } from '../../storage/inboxes';
import { StoreError } from '../../storage/store';
import type { ActorContext } from '../driver/context';
import type { PendingInput } from '../driver/pending-input';
import { ReplayChecks } from '../driver/replay-checks';
import { ActorCache } from './actor-cache';
import { PartitionGrowth } from './growth';
import { DirectInput } from './inputs';
import { MeshDuty } from './mesh-duty';
import { Partition, type PartitionHost } from './partition';
import { placePartitions } from './placement';
import { Roster } from './roster';
import { TurnLimit } from './turn-limit';
import { WindowExemptions } from './window-exemptions';

export interface ActorHostOptions {
  nodeId: string;
  maxCachedWorkflows: number;
  /** `undefined` among them stands for every type. */
  workflowTypes: (string | undefined)[];
}

/** A node's share of a task queue's workflows: the partitions that fall to it, and their actors. */
export class ActorHost implements PartitionHost {
  readonly held: HeldDeliveries;
  readonly turnLimit: TurnLimit;
  readonly reminders = new WindowExemptions();
  readonly pointers = new WindowExemptions();
  readonly actors: ActorCache;
  readonly duty: MeshDuty;
  private readonly growth: PartitionGrowth;
  /** Unset until this node has joined the roster. */
  private members: string[] | undefined;
  private readonly partitions = new Map<number, Partition>();
  private readonly roster: Roster;
  private readonly stops: Cancel[] = [];
  private retrying: Promise<void> = Promise.resolve();
  private isRetryQueued = false;

  constructor(
    readonly context: ActorContext,
    private readonly options: ActorHostOptions,
  ) {
    const { mesh, taskQueue } = context;
    this.held = new HeldDeliveries(mesh.clock, INBOX_LEASE_MS);
    this.turnLimit = new TurnLimit(mesh.clock);
    this.actors = new ActorCache(context, options.maxCachedWorkflows, this.turnLimit);
    this.duty = new MeshDuty(mesh, options.nodeId);
    this.growth = new PartitionGrowth(context);
    this.roster = new Roster(mesh, taskQueue, options.nodeId, (members, hasNewcomer) =>
      this.rebalance(members, hasNewcomer),
    );
  }

  get ownedPartitions(): number[] {
    return [...this.partitions.keys()].sort((a, b) => a - b);
  }

  async start(): Promise<void> {
    const { mesh, taskQueue } = this.context;
    for (const workflowType of this.options.workflowTypes) {
      const channel = mesh.channels.workflowHost(taskQueue, workflowType);
      this.stops.push(channel.listen((message, answer) => this.serve(message, answer), 'hosts'));
    }
    this.stops.push(mesh.channels.commitPause().listen(({ forMs }) => mesh.runs.commitPause.set(forMs)));
    this.stops.push(...new ReplayChecks(this.context).listen(this.options.workflowTypes));
    this.stops.push(this.context.terminations.listen());
    this.stops.push(every(mesh.clock, 5_000, () => this.actors.evictStale()));
    await this.growth.start(() => this.followGrowth());
    await this.roster.join();
  }

  /** Gives up the partitions at once, so that others carry on while this node finishes its current turns. */
  async stop(): Promise<void> {
    this.context.isStopping = true;
    for (const stop of this.stops.splice(0)) stop();
    this.growth.stop();
    this.duty.setCandidate(false);
    const closing = [...this.partitions.values()].map((partition) => partition.close());
    this.partitions.clear();
    this.turnLimit.releaseAll();
    this.roster.leave();
    await Promise.all([...closing, this.actors.drain()]);
    this.held.close();
    this.context.quarantine.close();
  }

  owns(workflowId: string): boolean {
    const { mesh, taskQueue } = this.context;
    return this.partitions.has(mesh.partitions.of(taskQueue, workflowId));
  }

  deliver(pending: PendingInput): void {
    if (this.context.isStopping) pending.nak();
    else if (this.context.spentAlarms.take(pending)) pending.ack();
    else this.actors.get(pending.input.workflowId).deliver(pending);
  }

  serve(message: OwnerMessage, answer: (answer: OwnerAnswer) => void): void {
    if ('ping' in message) {
      const { workflowId } = message;
      const isInTurn = typeof workflowId === 'string' && this.actors.isWorkingOn(workflowId);
      if (typeof workflowId === 'string' && message.isApplied) this.context.quietRuns?.expectTurn(workflowId, 0);
      // If the store is what holds the turn up, the sender should try it too, and so hear what is wrong.
      const isBusy = isInTurn && !this.context.isWaitingForStore();
      const stalls = typeof workflowId === 'string' ? this.context.health.stallsOfWorkflow(workflowId) : undefined;
      return answer({ taken: true, isBusy, stalls });
    }
    if ('query' in message) {
      return void this.query(message.query, answer).catch((error: unknown) => {
        this.context.mesh.failures.report('read a large query')(error);
        answer({ again: true });
      });
    }
    if (typeof message.input?.workflowId !== 'string') return;
    const { input, anchored } = message;
    this.context.memory.inputs.request(resultBytesOf(input), (release) =>
      this.deliver(new DirectInput(input, anchored === true, release, answer)),
    );
  }

  private async query(
    sent: Extract<OwnerMessage, { query: unknown }>['query'],
    answer: (answer: OwnerAnswer) => void,
  ): Promise<void> {
    const query = 'blob' in sent ? await this.context.mesh.blobs.get<Query>(sent.blob, 'The query') : sent;
    if (this.context.isStopping) answer({ again: true });
    else this.actors.get(query.workflowId).query(query, answer);
  }

  private followGrowth(): void {
    if (!this.members) return;
    for (const partition of this.partitions.values()) partition.noteGrowth();
    this.rebalance(this.members, false);
  }

  private rebalance(members: string[], hasNewcomer: boolean): void {
    const { mesh, taskQueue } = this.context;
    this.members = members;
    let hasGained = false;
    for (const [index, owner] of placePartitions(members, mesh.partitions.countOf(taskQueue)).entries()) {
      const partition = this.partitions.get(index);
      if (owner === this.options.nodeId && !partition) {
        this.partitions.set(index, new Partition(this, index));
        hasGained = true;
      } else if (owner !== this.options.nodeId && partition) {
        this.partitions.delete(index);
        void partition.close();
      }
    }
    this.actors.evictIdle((workflowId) => !this.owns(workflowId));
    this.duty.setCandidate(this.partitions.has(0));
    this.growth.noteRoster(members.length, this.partitions.has(0));
    if ((hasNewcomer || hasGained) && !this.isRetryQueued) {
      this.isRetryQueued = true;
      this.retrying = this.retrying.then(() => this.retryPausedRuns());
    }
  }

  /**
   * Tries the paused runs again, since a node that has joined may have corrected code. If this is cut short, the runs'
   * own alarms try them later.
   */
  private async retryPausedRuns(): Promise<void> {
    const { mesh, taskQueue } = this.context;
    this.isRetryQueued = false;
    try {
      for await (const run of mesh.pausedRuns.list(taskQueue)) {
        if (this.context.isStopping) return;
        if (this.owns(run.workflowId)) await this.retry(run).catch(skipUnreadable);
      }
    } catch (error) {
      mesh.failures.report('try the paused runs again')(error);
    }
  }

  private async retry(run: WorkflowExecution): Promise<void> {
    const { mesh, taskQueue } = this.context;
    const { workflowId } = run;
    const { head } = await mesh.runs.load(workflowId);
    if (head.run?.runId !== run.runId || !head.run.paused) await mesh.pausedRuns.remove(taskQueue, run);
    else await mesh.inboxes.post(taskQueue, { input: { kind: 'nudge', workflowId, retry: true } });
  }
}

/** A result that is handed over is in memory already, but its turn makes several copies of it. */
function resultBytesOf(input: Input): number {
  const result = 'outcome' in input && input.outcome && 'result' in input.outcome && input.outcome.result;
  return result ? sizeOf(result) : 0;
}

/** One damaged record must not keep the runs after it waiting. */
function skipUnreadable(error: unknown): void {
  if (error instanceof StoreError) throw error;
}
