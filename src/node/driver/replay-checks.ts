import type { Cancel } from '../../base/clock';
import { Gate } from '../../base/parallel';
import { messageOf } from '../../base/show';
import type { RunEvent } from '../../engine/events';
import { GiveWayError } from '../../sandbox/execution/budget';
import { replayJournal } from '../../sandbox/execution/replay';
import type { ReplayAnswer, ReplayQuestion } from '../../storage/channels';
import { withRetries } from '../../storage/retries';
import { StoreError } from '../../storage/store';
import { CodeTime } from './code-time';
import type { ActorContext } from './context';
import { JournalShare } from './journal-share';

const REPLAYS_AT_ONCE = 8;
const MAX_WAITING = 256;
const MAX_MISMATCH_LENGTH = 2_000;

/** Tells clients whether a run's history fits other code, before they move it there. It changes nothing. */
export class ReplayChecks {
  private readonly gate = new Gate(REPLAYS_AT_ONCE);
  private waiting = 0;

  constructor(private readonly context: ActorContext) {}

  /** `undefined` among the workflow types stands for every type. */
  listen(workflowTypes: (string | undefined)[]): Cancel[] {
    const { mesh, taskQueue } = this.context;
    const ownTypes = workflowTypes.map((name) => (name === undefined ? ('*' as const) : { name }));
    return [undefined, ...ownTypes].map((ownType) =>
      mesh.channels.replays(taskQueue, ownType).listen((question, answer) => {
        if (this.waiting >= MAX_WAITING) return answer({ again: true });
        this.waiting++;
        void this.gate
          .run(() => this.check(question))
          .finally(() => this.waiting--)
          .then(answer);
      }, 'hosts'),
    );
  }

  private async check({ workflowId, runId, eventCount, version }: ReplayQuestion): Promise<ReplayAnswer> {
    const { context } = this;
    const { mesh, storeRetry } = context;
    const share = new JournalShare(context.memory.journals);
    try {
      const found = await withRetries(storeRetry, async () => {
        const run = await mesh.runs.find((await mesh.runs.load(workflowId)).head, runId);
        await share.makeRoomFor(run);
        return run && { run, events: await mesh.runs.readEvents(workflowId, run) };
      });
      // A deposed leader may show less than the asker has seen.
      if (!found || found.events.length < eventCount) return { again: true };
      const events = found.events.slice(0, eventCount);
      await replayInTurn(context, { workflowId, runId, version }, found.run.workflowType, events);
      return { fits: true };
    } catch (error) {
      if (!(error instanceof StoreError)) return { mismatch: messageOf(error).slice(0, MAX_MISMATCH_LENGTH) };
      mesh.failures.report('replay a run on other code')(error);
      return { again: true };
    } finally {
      share.release();
    }
  }
}

/** Code that has never run here may well be a runaway, so it gives way to other runs as any run's code does. */
async function replayInTurn(
  context: ActorContext,
  run: Omit<ReplayQuestion, 'eventCount'>,
  workflowType: string,
  events: RunEvent[],
): Promise<void> {
  const runtime = run.version === undefined ? context.runtime : await context.loadVersion(run.version);
  let onGranted: (() => void) | undefined;
  const time = new CodeTime(context.heavyQueue, { wake: () => onGranted?.() });
  try {
    for (;;) {
      while (!time.mayBegin(workflowType)) await new Promise<void>((resolve) => (onGranted = resolve));
      context.heavyQueue.noteWorkBegun();
      try {
        return void (await replayJournal(runtime, run, events, false, time));
      } catch (error) {
        if (!(error instanceof GiveWayError)) throw error;
      } finally {
        context.heavyQueue.noteWorkEnded();
        time.endTurn();
      }
    }
  } finally {
    time.withdraw();
  }
}
