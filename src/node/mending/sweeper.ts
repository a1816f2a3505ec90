import { applyWithoutOwner } from '../../access/ownerless';
import type { Sender } from '../../access/sender';
import { type Cancel, poll } from '../../base/clock';
import { isOverdue, openRun } from '../../engine/head';
import { type Input, isRequest } from '../../engine/inputs';
import type { InboxMessage } from '../../storage/inboxes';
import type { Mesh } from '../../storage/mesh';
import { isDamage } from '../../storage/records';
import { rereadingMissing, retryStoreFor } from '../../storage/retries';
import { scanAll } from '../../storage/scan';
import { StoreError } from '../../storage/store';
import { cleanUpRun } from '../driver/clean-up';
import type { DriverFeature } from '../driver/feature-driver';

const SWEEP_MS = 10_000;

/**
 * Looks after task queues that no node serves, so that a run there which is terminated or times out still tells its
 * parent and its children. It takes no message out of an inbox: a later owner needs them all.
 */
export class Sweeper {
  /** By task queue, the last inbox message looked at. A stream that is made again counts from 1. */
  private readonly cursors = new Map<string, { epoch: string; revision: number }>();
  private readonly stopTimer: Cancel;
  private isSweeping = false;
  private isStopped = false;

  constructor(
    private readonly mesh: Mesh,
    private readonly sender: Sender,
    private readonly features: readonly DriverFeature[],
    private readonly hasMeshDuty: () => boolean,
  ) {
    this.stopTimer = poll(mesh.clock, SWEEP_MS, () => void this.sweep());
  }

  stop(): void {
    this.isStopped = true;
    this.stopTimer();
  }

  private async sweep(): Promise<void> {
    if (this.isSweeping) return;
    this.isSweeping = true;
    const { mesh } = this;
    try {
      await mesh.refreshSettings();
      // A time-skipping clock would not wait for the duty to pass from a node that has stopped.
      if (this.hasMeshDuty() || mesh.clock.skippedMs !== undefined) await this.sweepQueues();
    } catch (error) {
      mesh.failures.report('look after the task queues that have no node')(error);
    }
    this.isSweeping = false;
  }

  private async sweepQueues(): Promise<void> {
    const { mesh, cursors } = this;
    const removed = new Set(cursors.keys());
    for await (const taskQueue of mesh.taskQueues()) {
      removed.delete(taskQueue);
      if ((await mesh.channels.owner(taskQueue, 0).ask({ ping: true }, 1_000)) === 'nobody')
        await this.sweepInbox(taskQueue).catch(mesh.failures.report('look after a task queue that has no node'));
    }
    for (const taskQueue of removed) cursors.delete(taskQueue);
  }

  private async sweepInbox(taskQueue: string): Promise<void> {
    const { mesh, cursors } = this;
    const inbox = mesh.inboxes.queue(taskQueue);
    const { epoch } = await inbox.survey();
    const cursor = cursors.get(taskQueue);
    const after = cursor?.epoch === epoch ? cursor.revision : 0;
    for await (const { value, revision } of scanAll(inbox, 'in.*', after)) {
      if (this.isStopped) return;
      try {
        const { input } = await mesh.blobs.open<InboxMessage>(value, 'The input');
        if (mayClose(input) && !(await this.sweepInput(taskQueue, input))) return;
      } catch (error) {
        if (error instanceof StoreError) throw error;
        // What cannot be read is left for an owner to file as a dead letter.
        if (!isDamage(error)) mesh.failures.report('apply an input of a task queue that has no node')(error);
      }
      cursors.set(taskQueue, { epoch, revision });
    }
  }

  /** Resolves to false if the input must be looked at again later. */
  private async sweepInput(inbox: string, input: Input): Promise<boolean> {
    const { mesh, sender, features } = this;
    const { workflowId } = input;
    const storeRetry = rereadingMissing(mesh.clock, retryStoreFor(mesh.clock, SWEEP_MS));
    const access = { mesh, sender, features, storeRetry };
    if (isRequest(input)) await applyWithoutOwner(access, input, inbox);
    else if (input.kind === 'alarm' && input.atMs > mesh.clock.now()) return false;

    const { head } = await mesh.runs.load(workflowId);
    for (const runId of head.unsettled ?? []) await cleanUpRun(access, head, runId);
    const run = openRun(head);
    if (run?.deadlineMs === undefined) return true;
    const { runId, taskQueue, deadlineMs: atMs } = run;
    if (isOverdue(run, mesh.clock.now())) {
      await sender.submit(
        taskQueue,
        { kind: 'look', workflowId, id: mesh.random.token(), sentAtMs: mesh.clock.now() },
        storeRetry,
      );
    } else await mesh.inboxes.postAt(taskQueue, atMs, { kind: 'alarm', workflowId, runId, atMs });
    return true;
  }
}

function mayClose(input: Input): boolean {
  if (input.kind !== 'start') return ['terminate', 'delete', 'reset', 'look', 'alarm'].includes(input.kind);
  return input.conflictPolicy === 'TERMINATE_EXISTING' || !!(input.spec.runTimeoutMs ?? input.spec.executionTimeoutMs);
}
