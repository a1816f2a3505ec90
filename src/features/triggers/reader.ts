import { ValueError } from '../../base/errors';
import { inParallel } from '../../base/parallel';
import { messageOf } from '../../base/show';
import type { ActorContext } from '../../node/driver/context';
import { compareAndSet } from '../../storage/compare-and-set';
import { encode } from '../../storage/records';
import { type StoreRetryPolicy, withRetries } from '../../storage/retries';
import { isStoreError } from '../../storage/store';
import type { UserMessage, UserStream, UserStreamFacts } from '../../storage/user-stream';
import { Backlog, type HeldMessage } from './backlog';
import { Dispatch } from './dispatch';
import { argumentOf, workflowIdOf } from './message';
import { bucketOf, checkStream, type Progress, PROGRESS_LOST, progressKey, readProgress } from './records';
import { readTrigger, streamOf, type Trigger } from './records';

const PAGE = 256;
const READS_AT_ONCE = 16;
const FIRST_POLL_MS = 20;
const LONGEST_POLL_MS = 250;
const CHECK_STREAM_MS = 2_000;
/** How often the record is written while no message comes, to note how far and when the stream was seen. */
const SAVE_IDLE_MS = 30_000;
const RETRY_MS = 1_000;
/** A stream that does not answer for less than this may only be electing a leader. */
const ELECTION_MS = 10_000;
const LOG_AGAIN_MS = 60_000;

/**
 * Runs one trigger on one node. It reads the stream, plans requests, stores the plan by compare-and-set, and only then
 * sends them. A node that takes over sends the same requests again, and their receipts make that harmless. So two
 * readers, as during a handover, only repeat each other, until one loses a write and ends.
 */
export class TriggerReader {
  /** Never rejects. */
  readonly ended: Promise<void>;
  private readonly backlog: Backlog;
  private readonly dispatch: Dispatch;
  private readonly stream: UserStream;
  private progress: Progress | undefined;
  private revision = 0;
  /** Set once the backlog holds what the record lists. Until then the record's own lists stand. */
  private checked: { facts: UserStreamFacts; at: number } | undefined;
  private readToMs = 0;
  private readAgainAt = 0;
  private pollMs = FIRST_POLL_MS;
  private isBehindWithSending = false;
  private isChanged = false;
  private savedAt = -Infinity;
  private failingSince: number | undefined;
  private loggedAt: number | undefined;
  private isWoken = false;
  private endSleep: (() => void) | undefined;
  private isStopped = false;
  private hasLostRecord = false;

  constructor(
    private readonly context: ActorContext,
    readonly trigger: Trigger,
  ) {
    this.stream = streamOf(context.mesh, trigger);
    this.backlog = new Backlog(trigger);
    this.dispatch = new Dispatch(context, trigger, this.backlog, this.storeRetry, (hasRoom) => {
      this.isChanged = true;
      if (hasRoom) this.wake();
    });
    this.ended = this.run();
  }

  stop(): void {
    this.isStopped = true;
    this.wake();
  }

  /** For the mesh's own streams. The user's stream is read without it, since its failure is no stall of the node. */
  private readonly storeRetry: StoreRetryPolicy = (error, failures, call) => {
    if (this.isStopped) throw error;
    return this.context.storeRetry(error, failures, call);
  };

  private async run(): Promise<void> {
    const { clock, failures } = this.context.mesh;
    const report = failures.report('store the progress of a trigger');
    while (!this.isStopped) {
      this.isWoken = false;
      let problem: string | undefined;
      try {
        if (!this.checked) await this.takeOver();
        else if (this.mayRead && clock.elapsed() >= this.readAgainAt) await this.read();
        else if (this.failingSince !== undefined) await this.check(this.progress!);
        this.failingSince = undefined;
      } catch (error) {
        this.failingSince ??= clock.elapsed();
        const mayPass = isStoreError(error, 'unavailable') && clock.elapsed() - this.failingSince < ELECTION_MS;
        problem = mayPass ? this.progress?.problem : messageOf(error);
      }
      if (this.isStopped) break;
      this.note(problem ?? this.dispatch.problems.values().next().value);
      // A plan that may not be stored must not be acted on, so the next reader begins from the record.
      await this.planAndSave().catch((error: unknown) => (report(error), this.giveUp()));
      if (this.failingSince !== undefined) await this.sleep(RETRY_MS);
      else await this.sleep(this.mayRead ? this.readAgainAt - clock.elapsed() : RETRY_MS);
    }
    await this.dispatch.stop();
    if (!this.checked || this.hasLostRecord) return;
    this.backlog.withdraw();
    await this.save().catch(report);
  }

  private get mayRead(): boolean {
    return this.backlog.room > 0 && !this.isBehindWithSending;
  }

  /** Reads again the messages that the record lists. */
  private async takeOver(): Promise<void> {
    const { context, trigger, backlog, stream } = this;
    const stored = await withRetries(this.storeRetry, () => readProgress(context.mesh, trigger));
    this.progress = stored?.progress;
    if (!stored) {
      await this.stopUnlessWanted();
      throw new ValueError(PROGRESS_LOST);
    }
    const { progress } = stored;
    this.revision = stored.revision;
    const sequences = [...progress.waiting, ...progress.sending.flatMap(([, each]) => each)];
    const read = await inParallel(sequences, READS_AT_ONCE, (sequence) => stream.readAt(sequence));
    const checked = await this.check(progress);
    const found = new Map(read.flatMap((message) => (message ? [[message.sequence, this.hold(message)]] : [])));
    const heldOf = (some: number[]): HeldMessage[] => some.flatMap((sequence) => found.get(sequence) ?? []);
    const ids = new Map([...found.values()].map((message) => [message, workflowIdOf(trigger.workflowId, message)]));

    for (const message of heldOf(progress.waiting)) backlog.add(ids.get(message)!, message);
    for (const [plannedAtMs, each] of progress.sending) {
      const messages = heldOf(each);
      if (messages[0]) backlog.adopt(ids.get(messages[0])!, { sequences: each, messages, plannedAtMs, isBegun: true });
    }
    this.noteMissed(sequences.length - found.size);
    this.checked = checked;
    // From this write on, the earlier reader can no longer withdraw these requests.
    await this.save().catch((error: unknown) => (this.giveUp(), Promise.reject(error)));
    if (!this.isStopped) for (const workflowId of backlog.sending.keys()) this.dispatch.start(workflowId);
  }

  /** Throws unless the stream is still the one that was being read. Stops if the trigger is paused or gone. */
  private async check(progress: Progress): Promise<{ facts: UserStreamFacts; at: number }> {
    const [facts] = await Promise.all([checkStream(this.stream, this.trigger, progress), this.stopUnlessWanted()]);
    Object.assign(progress, { created: facts.created, checkedAtMs: facts.nowMs });
    return { facts, at: this.context.mesh.clock.elapsed() };
  }

  private async stopUnlessWanted(): Promise<void> {
    const stored = (await readTrigger(this.context.mesh, this.trigger.name))?.trigger;
    if (stored?.id !== this.trigger.id || stored.isPaused) this.stop();
  }

  private async read(): Promise<void> {
    const { trigger, backlog } = this;
    const { clock } = this.context.mesh;
    const [progress, before, beganAt] = [this.progress!, this.checked!, clock.elapsed()];
    const { messages, isLast } = await this.stream.readAfter(
      trigger.subject,
      progress.after,
      Math.min(PAGE, backlog.room),
    );
    // The check comes after the read, so that nothing is used that was published after a pause, or to another stream.
    const isCheckDue = messages.length > 0 || this.failingSince !== undefined || beganAt - before.at >= CHECK_STREAM_MS;
    const checked = isCheckDue ? await this.check(progress) : before;
    if (this.isStopped) return;

    const valid: [string, HeldMessage][] = [];
    const invalid: Parameters<Dispatch['fileDeadLetters']>[0] = [];
    for (const message of messages) {
      let workflowId: string | undefined;
      try {
        workflowId = workflowIdOf(trigger.workflowId, message);
        argumentOf(message, trigger.body);
        valid.push([workflowId, this.hold(message)]);
      } catch (error) {
        invalid.push({ message, workflowId, reason: messageOf(error) });
      }
    }
    await this.dispatch.fileDeadLetters(invalid);

    for (const [workflowId, message] of valid) backlog.add(workflowId, message);
    const firstKept = Math.min(checked.facts.firstSequence, messages[0]?.sequence ?? Infinity);
    this.noteMissed(firstKept - 1 - progress.seen);
    const last = messages.at(-1);
    if (last) {
      Object.assign(progress, { after: last.sequence, afterTime: last.time });
      this.isChanged = true;
    }
    progress.seen = Math.max(progress.seen, progress.after, firstKept - 1, isLast ? before.facts.lastSequence : 0);
    const readToMs = isLast ? before.facts.nowMs + beganAt - before.at : Date.parse(last!.time);
    this.readToMs = Math.max(this.readToMs, readToMs);
    this.checked = checked;
    this.pollMs = last ? FIRST_POLL_MS : Math.min(2 * this.pollMs, LONGEST_POLL_MS);
    this.readAgainAt = isLast ? clock.elapsed() + this.pollMs : 0;
  }

  private async planAndSave(): Promise<void> {
    const { progress, dispatch } = this;
    const { clock } = this.context.mesh;
    if (!progress) return;
    const { room } = dispatch;
    const ids = this.backlog.plan(room, this.readToMs, clock.now());
    this.isBehindWithSending = ids.length >= room;
    if (ids.length > 0 || this.isChanged || clock.elapsed() - this.savedAt >= SAVE_IDLE_MS) await this.save();
    if (!this.isStopped) for (const workflowId of ids) dispatch.start(workflowId);
  }

  /** Ends the reader if another has written the record, or the trigger is deleted. */
  private async save(): Promise<void> {
    const { mesh } = this.context;
    const progress = this.progress!;
    this.isChanged = false;
    this.savedAt = mesh.clock.elapsed();
    const record: Progress = {
      ...progress,
      ...(this.checked && this.backlog.toRecord()),
      writeId: mesh.random.token(),
    };
    const options = { revision: this.revision };
    const revision = await compareAndSet(
      bucketOf(mesh),
      progressKey(this.trigger),
      encode(record),
      options,
      this.storeRetry,
    );
    if (revision === undefined) this.giveUp();
    else this.revision = revision;
  }

  private giveUp(): void {
    this.hasLostRecord = true;
    this.stop();
  }

  private hold(message: UserMessage): HeldMessage {
    const bytes = message.body.length + message.headers.length + message.subject.length;
    return { ...message, bytes, atMs: Date.parse(message.time), readAt: this.context.mesh.clock.elapsed() };
  }

  private noteMissed(count: number): void {
    if (count <= 0) return;
    const { mesh, logger } = this.context;
    const { name, stream } = this.trigger;
    const { missed } = this.progress!;
    const atMs = mesh.clock.now();
    if (atMs - (missed?.atMs ?? 0) >= LOG_AGAIN_MS)
      logger.warn(`The stream ${stream} removed ${count} messages before the trigger ${name} had dealt with them.`);
    this.progress!.missed = { count: (missed?.count ?? 0) + count, atMs };
    this.isChanged = true;
  }

  private note(problem: string | undefined): void {
    const { context, progress } = this;
    const { name, taskQueue } = this.trigger;
    const at = context.mesh.clock.elapsed();
    if (progress && progress.problem !== problem) [progress.problem, this.isChanged] = [problem, true];
    if (problem === undefined) {
      if (this.loggedAt !== undefined) context.logger.info(`The trigger ${name} works again.`, { taskQueue });
      this.loggedAt = undefined;
      return;
    }
    context.observer?.triggerFailed(name);
    if (at - (this.loggedAt ?? -Infinity) < LOG_AGAIN_MS) return;
    this.loggedAt = at;
    context.logger.error(`The trigger ${name} cannot work. ${problem}`, { taskQueue });
  }

  private wake(): void {
    this.isWoken = true;
    this.endSleep?.();
  }

  private async sleep(delayMs: number): Promise<void> {
    if (this.isWoken || delayMs <= 0) return;
    await new Promise<void>((resolve) => {
      const stopTimer = this.context.mesh.clock.after(delayMs, resolve);
      this.endSleep = () => (stopTimer(), resolve());
    });
    this.endSleep = undefined;
  }
}
