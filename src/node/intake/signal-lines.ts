import { findReceipt, toRequestKey, withKey } from '../../access/idempotency';
import { messageId, originOf, traceHeaders } from '../../access/public-messages';
import { parseSignalMessage, toSignal } from '../../access/signal-message';
import { Gate } from '../../base/parallel';
import { messageOf, show } from '../../base/show';
import { Sleepers } from '../../base/sleepers';
import type { Message } from '../../engine/events';
import { openRun } from '../../engine/head';
import type { RequestStamp } from '../../engine/inputs';
import { BadInputError } from '../../engine/step';
import { defaultConverter } from '../../payload/converter';
import { convertOrRefuse, UnconvertibleError } from '../../payload/transcode';
import { SIGNAL_KEY } from '../../storage/names';
import { isDamage } from '../../storage/records';
import { withRetries } from '../../storage/retries';
import type { Entry } from '../../storage/store';
import type { ActorContext } from '../driver/context';
import { ALLOWANCE_BYTES } from '../memory';
import type { PendingStarts } from './pending-starts';

/** How long a signal waits for its workflow id to have an open run. */
const RUN_WAIT_MS = 10_000;
const LONGEST_LOOK_MS = 2_000;
const RETRY_MS = 5_000;
const MAX_HELD = 4_096;
const AT_ONCE = 128;

interface HeldSignal {
  entry: Entry;
  key: string;
  /** As the default converter stores it, since the run, and so its converter, is not yet known. */
  signal: Message;
  giveUpAt: number;
}

/** The signals in hand for one workflow id, oldest first. */
interface Line {
  signals: HeldSignal[];
  bytes: number;
  awaitsRun: boolean;
  hasWaited: boolean;
}

/** Delivers stored signals: those of one workflow id one after another, and those of different ids side by side. */
export class SignalLines {
  /** By revision, oldest first, when each message that is not done with was taken. */
  readonly held = new Map<number, number>();
  private readonly lines = new Map<string, Line>();
  private readonly gate = new Gate(AT_ONCE);
  /** Signals that wait for a run, or are invalid, take their turns here, so that they hold up no others. */
  private readonly slowGate = new Gate(AT_ONCE);
  private readonly sleepers = new Sleepers();
  private readonly working = new Set<Promise<void>>();
  private bytes = 0;
  private isCrowded = false;
  private isClosed = false;

  /** `onDone` is given the revision of each message that has been delivered, or has become a dead letter. */
  constructor(
    private readonly context: ActorContext,
    private readonly pending: PendingStarts,
    private readonly onDone: (revision: number) => void,
  ) {}

  /** If there is none, and signals that wait for a run take up most of it, they wait no longer. */
  checkRoom(): boolean {
    const hasRoom = this.held.size < MAX_HELD && this.bytes < ALLOWANCE_BYTES;
    let share = 0;
    for (const { signals, bytes, awaitsRun } of hasRoom ? [] : this.lines.values())
      if (awaitsRun) share += Math.max(signals.length / MAX_HELD, bytes / ALLOWANCE_BYTES);
    this.isCrowded = share >= 0.5;
    if (this.isCrowded) this.sleepers.wakeAll();
    return hasRoom;
  }

  add(entry: Entry): void {
    if (this.isClosed) return;
    const { mesh } = this.context;
    const nowMs = mesh.clock.elapsed();
    this.held.set(entry.revision, nowMs);
    this.bytes += entry.value.length;
    let workflowId: string, held: HeldSignal;
    try {
      const message = parseSignalMessage(entry.value);
      const signal = toSignal(defaultConverter, message, traceHeaders(entry.headers));
      const key = toRequestKey(message.id ?? messageId('signal', originOf(entry)))!;
      [workflowId, held] = [message.workflowId, { entry, key, signal, giveUpAt: nowMs + RUN_WAIT_MS }];
    } catch (error) {
      const setAside = (): Promise<boolean> => this.setAside(entry, messageOf(error));
      return this.track(this.repeat(entry, setAside, () => this.slowGate));
    }
    const line = this.lines.get(workflowId) ?? { signals: [], bytes: 0, awaitsRun: false, hasWaited: false };
    line.bytes += entry.value.length;
    if (line.signals.push(held) > 1) return;
    this.lines.set(workflowId, line);
    this.track(this.workOff(workflowId, line));
  }

  /** Begins nothing more, and resolves once what is under way has ended. The rest stays in the stream. */
  async close(): Promise<void> {
    this.isClosed = true;
    this.sleepers.wakeAll();
    await Promise.all(this.working);
  }

  private track(work: Promise<void>): void {
    this.working.add(work);
    void work.then(() => this.working.delete(work));
  }

  private async workOff(workflowId: string, line: Line): Promise<void> {
    while (line.signals.length > 0 && !this.isClosed) {
      const [first] = line.signals;
      const gate = (): Gate => (line.awaitsRun ? this.slowGate : this.gate);
      await this.repeat(first.entry, () => this.attempt(workflowId, line, first), gate);
      line.signals.shift();
      line.bytes -= first.entry.value.length;
    }
    this.lines.delete(workflowId);
  }

  /** Repeats `attempt` until it says that the message is done with. Never rejects. */
  private async repeat(entry: Entry, attempt: () => Promise<boolean>, gate: () => Gate): Promise<void> {
    for (let tries = 1; !this.isClosed; tries++) {
      try {
        if (await gate().run(async () => !this.isClosed && attempt())) {
          this.held.delete(entry.revision);
          this.bytes -= entry.value.length;
          return this.onDone(entry.revision);
        }
        await this.sleep(Math.min(10 * 5 ** tries, LONGEST_LOOK_MS));
      } catch (error) {
        if (!this.isClosed) this.context.mesh.failures.report('deliver a signal message')(error);
        await this.sleep(RETRY_MS);
      }
    }
  }

  private async attempt(workflowId: string, line: Line, held: HeldSignal): Promise<boolean> {
    const { context, pending } = this;
    const isLast = this.isCrowded || context.mesh.clock.elapsed() >= held.giveUpAt;
    try {
      // A start that was published during the wait may be for a task queue that has no node.
      if (isLast) await pending.catchUp(() => false);
      await pending.apply(workflowId);
      line.awaitsRun = !(await this.deliver(workflowId, held, line.hasWaited));
      line.hasWaited ||= line.awaitsRun;
    } catch (error) {
      if (!isDamage(error) && !(error instanceof BadInputError || error instanceof UnconvertibleError)) throw error;
      return this.setAside(held.entry, messageOf(error), workflowId);
    }
    if (!line.awaitsRun || !isLast) return !line.awaitsRun;
    const reason = `The workflow ${show(workflowId)} has no open run to take the signal. Start one, and retry this.`;
    return this.setAside(held.entry, reason, workflowId);
  }

  /** Resolves to false if the signal still needs a run. */
  private async deliver(workflowId: string, held: HeldSignal, hasWaited: boolean): Promise<boolean> {
    const { entry, key } = held;
    const { mesh, sender, converters, storeRetry } = this.context;
    // With the message's own time, a copy of it is recognised however many requests have come since.
    const stamp: RequestStamp = withKey(mesh, { id: mesh.random.token(), sentAtMs: originOf(entry).storedAtMs }, key);
    const { head } = await withRetries(storeRetry, () => mesh.runs.load(workflowId));
    const run = openRun(head);
    if (!run) {
      const first = head.receipts.length > 0 ? await findReceipt(this.context, workflowId, stamp) : undefined;
      return first !== undefined && !first.refused;
    }
    if (hasWaited && !(await this.isStored(entry))) return true;
    const converter = await converters.of(run.taskQueue, storeRetry);
    const signal =
      converter.payloadConverter === defaultConverter.payloadConverter
        ? held.signal
        : convertOrRefuse(() => toSignal(converter, parseSignalMessage(entry.value), traceHeaders(entry.headers)));
    const request = await converter.encode({ kind: 'signal', ...stamp, workflowId, signal } as const);
    const receipt = await sender.submitToRun(request, storeRetry, head);
    return receipt !== undefined && !receipt.refused;
  }

  private async setAside(entry: Entry, reason: string, workflowId?: string): Promise<true> {
    const { mesh, taskQueue, storeRetry, logger } = this.context;
    if (!(await this.isStored(entry))) return true;
    logger.warn(`A signal message became a dead letter: ${reason}`, { workflowId });
    const letter = { kind: 'signal', taskQueue, reason, atMs: mesh.clock.now(), workflowId } as const;
    const name = messageId('signal', originOf(entry));
    await withRetries(storeRetry, () => mesh.deadLetters.file(name, { ...letter, key: SIGNAL_KEY, body: entry.value }));
    return true;
  }

  /** A message may be erased while it waits, or be delivered by another node while this one is frozen. */
  private async isStored({ revision }: Entry): Promise<boolean> {
    const { mesh, storeRetry } = this.context;
    const [next] = await withRetries(storeRetry, () => mesh.signals.scan(SIGNAL_KEY, revision - 1, 1));
    return next?.revision === revision;
  }

  private sleep(delayMs: number): Promise<void> {
    if (this.isClosed) return Promise.resolve();
    return this.sleepers.sleep(this.context.mesh.clock, delayMs);
  }
}
