import { Gate, inParallel } from '../../base/parallel';
import { messageOf } from '../../base/show';
import { Sleepers } from '../../base/sleepers';
import { type Head, openRun, type Receipt } from '../../engine/head';
import type { ActorContext } from '../../node/driver/context';
import { UnconvertibleError } from '../../payload/transcode';
import { isDamage } from '../../storage/records';
import { type StoreRetryPolicy, withRetries } from '../../storage/retries';
import type { UserMessage } from '../../storage/user-stream';
import type { Backlog, Planned } from './backlog';
import type { Trigger } from './records';
import { messageId, submit, toRequest, type TriggerRequest } from './requests';
import { refusalOf, resume } from './rules';

const IDS_AT_ONCE = 128;
const LOOKS_AT_ONCE = 8;
const LETTERS_AT_ONCE = 8;
const FIRST_LOOK_MS = 100;
const LONGEST_LOOK_MS = 5_000;
const RETRY_MS = 1_000;
const IN_DOUBT =
  'The message was being sent when its node stopped, so long ago that its receipt would have expired. ' +
  'It may have taken effect. Check that before you retry it.';

/** Sends a trigger's planned requests: each id's one at a time, and different ids' side by side. */
export class Dispatch {
  /** By workflow id, why its next request cannot be sent. */
  readonly problems = new Map<string, string>();
  private readonly tasks = new Set<Promise<void>>();
  private readonly sleepers = new Sleepers();
  private readonly sends = new Gate(IDS_AT_ONCE);
  private readonly looks = new Gate(LOOKS_AT_ONCE);
  private awaitingRuns = 0;
  private isStopped = false;

  constructor(
    private readonly context: ActorContext,
    private readonly trigger: Trigger,
    private readonly backlog: Backlog,
    private readonly storeRetry: StoreRetryPolicy,
    /** `hasRoom` says that another id could be taken on. */
    private readonly onChange: (hasRoom: boolean) => void,
  ) {}

  /** How many more ids it can take on. Those that wait for their run do not count. */
  get room(): number {
    return Math.max(0, IDS_AT_ONCE - this.tasks.size + this.awaitingRuns);
  }

  /** The id's planned requests must be in the stored progress record. */
  start(workflowId: string): void {
    const task = this.sendRow(workflowId).then(() => {
      this.tasks.delete(task);
      this.onChange(true);
    });
    this.tasks.add(task);
  }

  /** Resolves once the requests that are under way have ended. */
  async stop(): Promise<void> {
    this.isStopped = true;
    this.sleepers.wakeAll();
    await Promise.all(this.tasks);
  }

  async fileDeadLetters(letters: { message: UserMessage; reason: string; workflowId?: string }[]): Promise<void> {
    const { mesh, logger } = this.context;
    const { name: trigger, taskQueue } = this.trigger;
    await inParallel(letters, LETTERS_AT_ONCE, ({ message, reason, workflowId }) => {
      const { subject: key, sequence, body, headers, time } = message;
      logger.warn(`A message of the trigger ${trigger} became a dead letter: ${reason}`, { taskQueue, sequence });
      const origin = { trigger, key, sequence, body, headers, time };
      const letter = { kind: 'trigger', taskQueue, reason, atMs: mesh.clock.now(), workflowId, ...origin } as const;
      return withRetries(this.storeRetry, () => mesh.deadLetters.file(messageId(this.trigger, sequence), letter));
    });
  }

  /** Never rejects. */
  private async sendRow(workflowId: string): Promise<void> {
    const row = this.backlog.sending.get(workflowId)!;
    let isAdopted = row[0].isBegun;
    while (row.length > 0 && !this.isStopped) {
      try {
        try {
          if (isAdopted) await this.sends.run(() => this.takeOver(workflowId, row));
          else await this.sendFirst(workflowId, row[0]);
          isAdopted = false;
        } catch (error) {
          if (!isDamage(error) && !(error instanceof UnconvertibleError)) throw error;
          await this.finishFirst(workflowId, messageOf(error));
        }
        this.problems.delete(workflowId);
      } catch (error) {
        // Such as a codec that cannot reach its keys. The message is not to blame.
        if (this.isStopped || this.context.isStopping) return;
        this.problems.set(workflowId, `A message cannot be sent: ${messageOf(error)}`);
        this.onChange(true);
        await this.sleep(RETRY_MS);
      }
    }
  }

  private async takeOver(workflowId: string, row: Planned[]): Promise<void> {
    const { mesh } = this.context;
    const { head } = await withRetries(this.storeRetry, () => mesh.runs.load(workflowId));
    const times = { plannedAtMs: row[0].plannedAtMs, nowMs: mesh.clock.now(), retentionMs: mesh.settings.retentionMs };
    const { done, receipt, isInDoubt } = resume(
      head,
      row.map((planned) => this.stampOf(planned).id),
      times,
    );
    for (let count = 1; count < done; count++) await this.finishFirst(workflowId, undefined);
    if (receipt) await this.finishFirst(workflowId, refusalOf(this.trigger, workflowId, receipt));
    if (isInDoubt) while (row.length > 0) await this.finishFirst(workflowId, IN_DOUBT);
  }

  private async sendFirst(workflowId: string, planned: Planned): Promise<void> {
    const { trigger, storeRetry } = this;
    const { sender, converters } = this.context;
    const head = trigger.waitForRunMs === undefined ? undefined : await this.awaitRun(workflowId, planned);
    if (this.isStopped) return;
    // A start is for this node's own task queue, but a signal goes to an open run of any.
    const converter =
      trigger.signal === undefined ? converters.own : await converters.ofWorkflow(workflowId, storeRetry);
    let request: TriggerRequest;
    try {
      request = toRequest(converter, trigger, planned.messages, { ...this.stampOf(planned), workflowId });
    } catch (error) {
      return this.finishFirst(workflowId, messageOf(error));
    }
    const receipt = await this.sends.run(async (): Promise<Receipt> => {
      const encoded = await converter.encode(request);
      planned.isBegun = true;
      return submit({ sender, storeRetry }, encoded, head);
    });
    await this.finishFirst(workflowId, refusalOf(trigger, workflowId, receipt));
  }

  /** Resolves once the id has an open run or the request a receipt, or the wait is over. */
  private async awaitRun(workflowId: string, planned: Planned): Promise<Head> {
    const { clock, runs } = this.context.mesh;
    const stamp = this.stampOf(planned);
    const endsAt = planned.messages.at(-1)!.readAt + this.trigger.waitForRunMs!;
    const look = (): Promise<{ head: Head; isOver: boolean }> =>
      withRetries(this.storeRetry, async () => {
        const isLate = clock.elapsed() >= endsAt;
        const { head, receipts } = await runs.load(workflowId);
        if (isLate || openRun(head)) return { head, isOver: true };
        await receipts.loadFor(stamp);
        return { head, isOver: receipts.find(stamp) !== undefined };
      });
    let found = await look();
    if (found.isOver) return found.head;
    this.awaitingRuns++;
    this.onChange(true);
    try {
      for (
        let waitMs = FIRST_LOOK_MS;
        !found.isOver && !this.isStopped;
        waitMs = Math.min(2 * waitMs, LONGEST_LOOK_MS)
      ) {
        await this.sleep(Math.max(1, Math.min(waitMs, endsAt - clock.elapsed())));
        found = await this.looks.run(async () => (this.isStopped ? found : look()));
      }
      return found.head;
    } finally {
      this.awaitingRuns--;
    }
  }

  /** With a reason, the request's messages become dead letters. */
  private async finishFirst(workflowId: string, reason: string | undefined): Promise<void> {
    const [planned] = this.backlog.sending.get(workflowId)!;
    planned.isBegun = true;
    if (reason !== undefined)
      await this.fileDeadLetters(planned.messages.map((message) => ({ message, reason, workflowId })));
    this.backlog.finishFirst(workflowId);
    this.onChange(false);
  }

  private stampOf({ sequences, plannedAtMs }: Planned): { id: string; sentAtMs: number } {
    return { id: messageId(this.trigger, sequences.at(-1)!), sentAtMs: plannedAtMs };
  }

  private sleep(delayMs: number): Promise<void> {
    return this.sleepers.sleep(this.context.mesh.clock, delayMs);
  }
}
