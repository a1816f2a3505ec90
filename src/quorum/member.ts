import { type Cancel, every } from '../base/clock';
import type { Logger } from '../base/logger';
import { messageOf } from '../base/show';
import { listWorkflowTypes } from '../sandbox/bundler/workflow-code';
import type { Sandbox } from '../sandbox/execution/live-run';
import { replayJournal } from '../sandbox/execution/replay';
import type { Mesh } from '../storage/mesh';
import { NamespaceMissingError } from '../storage/namespace-errors';
import { CorruptRecordError } from '../storage/records';
import { OUTAGE_MS, retryStoreFor, type StoreRetryPolicy, withRetries } from '../storage/retries';
import { type BusMessage, isDenial } from '../storage/store';
import {
  type Command,
  type CommandAnswer,
  everyNode,
  oneNode,
  type Question,
  QUORUM_GROUP,
  QUORUM_SUBJECT,
  replies,
} from './channels';
import { isPing, obey } from './json';
import { recordNode, RENEW_RECORD_MS } from './nodes';
import type { Rule, ThrottleGate } from './throttle-gate';
import { covers, throttlesInForce } from './throttles';
import type { SentReport, StoredNode } from './records';
import type { Throttle } from './types';
import type { VersionCache } from './version-cache';
import { servesWorkflows } from './versions';

/** How often a node reads the stored orders, in case it has missed the notice of a change. */
const CATCH_UP_MS = 5_000;
const MAX_ORDERS_WAITING = 100;

export interface MemberParts {
  mesh: Mesh;
  logger: Logger;
  storeRetry: StoreRetryPolicy;
  record: StoredNode;
  throttleGate: ThrottleGate;
  /** The limits among the worker's options. */
  ownLimits: Pick<Throttle, 'delay' | 'rate'>;
  /** For evaluating a bundle that is deployed over the quorum subject. */
  sandbox: Sandbox;
  versions: VersionCache | undefined;
  describe(): Omit<SentReport, keyof StoredNode | 'versions' | 'memory' | 'throttles'>;
  /** Begins to stop the node, and returns the ms that its activities get. */
  drain(graceMs: number | undefined): number;
  /** Stops the node, which can no longer serve the namespace. */
  fail(error: Error): void;
}

/** A node's part in the quorum: it answers calls, obeys the stored orders, and carries out those sent as JSON. */
export class Member {
  private readonly stops: Cancel[] = [];
  private stopExpiry: Cancel | undefined;
  private throttles: Throttle[] = [];
  private orders: Promise<void> = Promise.resolve();
  private ordersWaiting = 0;
  private hasLeft = false;
  private hasComplained = false;

  constructor(private readonly parts: MemberParts) {}

  /**
   * Subscribes before it reads the stored orders, so that it misses none. The node takes no work until this resolves.
   */
  async join(): Promise<void> {
    const { mesh, record, storeRetry, fail } = this.parts;
    const { store, clock } = mesh;
    const reportUnlisted = mesh.failures.report("store the node's record");
    const renew = (): void => void recordNode(mesh, record, true).catch(reportUnlisted);
    let lookForNamespace = { isOver: true };
    const catchUp = (): void => {
      this.refresh().catch(mesh.failures.report('read the throttles and active versions'));
      mesh.format.check().then(
        () => (lookForNamespace.isOver = true),
        (error: Error) => {
          // A node that stopped would be started again, perhaps with no memory, and create the namespace anew.
          if (!(error instanceof NamespaceMissingError)) return fail(error);
          if (lookForNamespace.isOver) lookForNamespace = { isOver: false };
          mesh.failures.reportRetried(error, lookForNamespace);
        },
      );
    };
    this.stops.push(
      everyNode(mesh).listen((question, acknowledge) => {
        acknowledge({});
        if (typeof question.replyTo === 'string') void this.reply(question, question.replyTo);
        else catchUp();
      }),
      oneNode(mesh, record).listen(
        (command, answer) => void this.follow(command).then(answer, mesh.failures.report('follow an order')),
      ),
      store.bus.subscribe(QUORUM_SUBJECT, (message) => {
        if (isPing(message.body)) respond(message, { type: 'pong', ...this.report() });
      }),
      store.bus.subscribe(QUORUM_SUBJECT, (message) => this.takeOrder(message), QUORUM_GROUP),
      every(clock, CATCH_UP_MS, catchUp),
      every(clock, RENEW_RECORD_MS, renew),
      store.onReconnect(catchUp),
      store.onReconnect(renew),
    );
    // A node must start even if the store is full, since its work frees room. It must not start if its login is not
    // meant for this task queue.
    await recordNode(mesh, record, true).catch((error: unknown) => {
      if (isDenial(error)) throw error;
      reportUnlisted(error);
    });
    await withRetries(storeRetry, () => this.refresh());
  }

  leave(): void {
    if (this.hasLeft) return;
    this.hasLeft = true;
    for (const stop of this.stops.splice(0)) stop();
    this.stopExpiry?.();
    this.parts.throttleGate.setRules([]);
    // After a failure the record just expires, and the node is gone before it could log that.
    recordNode(this.parts.mesh, this.parts.record, false).catch(() => {});
  }

  report(): SentReport {
    const { record, versions, describe } = this.parts;
    const { rss, heapUsed } = process.memoryUsage();
    const { throttles } = this;
    return { ...record, ...describe(), versions: versions?.versions ?? [], memory: { rss, heapUsed }, throttles };
  }

  private async refresh(): Promise<void> {
    const { mesh, logger } = this.parts;
    try {
      await mesh.control.refresh();
      this.hasComplained = false;
    } catch (error) {
      if (!(error instanceof CorruptRecordError)) throw error;
      if (!this.hasComplained) logger.error(`${error.message}. Set the throttles and activate the versions again.`);
      this.hasComplained = true;
    }
    this.applyThrottles();
  }

  private applyThrottles(): void {
    const { mesh, record, throttleGate, ownLimits } = this.parts;
    if (this.hasLeft || !record.roles.includes('activities')) return;
    const nowMs = mesh.clock.now();
    this.throttles = throttlesInForce(mesh.control.orders.throttles, nowMs).filter((each) => covers(each, record));
    const own: Rule = { ...ownLimits, taskQueue: record.taskQueues[0], isOption: true };
    throttleGate.setRules((own.delay ?? own.rate) ? [...this.throttles, own] : this.throttles);

    this.stopExpiry?.();
    const expiresAtMs = Math.min(...this.throttles.map((each) => each.expiresAtMs ?? Infinity));
    if (expiresAtMs < Infinity) this.stopExpiry = mesh.clock.at(expiresAtMs, () => this.applyThrottles());
  }

  private async reply(question: Question, replyTo: string): Promise<void> {
    const problem = await this.consider(question).then(() => undefined, messageOf);
    replies(this.parts.mesh, replyTo).tell({ report: this.report(), problem });
  }

  private async consider(question: Question): Promise<void> {
    const { mesh, record, versions } = this.parts;
    if (question.kind === 'refresh') {
      await Promise.all([this.refresh(), question.revision === 0 && mesh.refreshSettings()]);
      if (mesh.control.revision < question.revision) throw new Error('It has read an older record');
    } else if (question.kind === 'load' && servesWorkflows(record, question.taskQueue)) {
      listWorkflowTypes(await versions!.load(question.version), record.taskQueues[0]);
      if (record.roles.includes('activities')) await versions!.loadSteps(question.version);
    }
  }

  private async follow(command: Command): Promise<CommandAnswer> {
    const { mesh, versions, drain, storeRetry } = this.parts;
    if (command.kind === 'drain') return { graceMs: drain(command.graceMs) };
    if (command.kind !== 'replay') return {};
    const { workflowId, runId } = command.run;
    try {
      const events = await withRetries(storeRetry, async () => {
        const run = await mesh.runs.find((await mesh.runs.load(workflowId)).head, runId);
        return run && mesh.runs.readEvents(workflowId, run);
      });
      if (events) await replayJournal(await versions!.load(command.version), command.run, events);
      return {};
    } catch (error) {
      return { mismatch: { workflowId, runId, message: messageOf(error).slice(0, 2_000) } };
    }
  }

  /** Orders are carried out one at a time, so that a pause and the resume after it are stored in that order. */
  private takeOrder(message: BusMessage): void {
    if (isPing(message.body)) return;
    if (this.ordersWaiting >= MAX_ORDERS_WAITING) {
      return respond(message, { ok: false, error: 'Too many quorum messages are waiting. Try again.' });
    }
    const { mesh, sandbox, logger } = this.parts;
    const body = Buffer.from(message.body);
    this.ordersWaiting++;
    this.orders = this.orders.then(async () => {
      respond(message, await obey({ mesh, storeRetry: retryStoreFor(mesh.clock, OUTAGE_MS) }, body, sandbox, logger));
      this.ordersWaiting--;
    });
  }
}

function respond(message: BusMessage, reply: object): void {
  const send = (value: object): void => message.respond(Buffer.from(JSON.stringify(value)));
  try {
    send(reply);
  } catch (error) {
    send({ ok: false, error: `The reply cannot be sent: ${messageOf(error)}` });
  }
}
