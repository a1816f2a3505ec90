import { LANE_READER } from '../../../engine/lanes';
import { deadlineOf, type Task } from '../../../engine/task';
import type { LoopState, Row } from './table';

/** What a hold needs of the process's side of the lease thread. */
export interface HoldOwner {
  readonly state: LoopState;
  /** Counts the running attempts that have a heartbeat timeout. */
  countHeartbeating(change: 1 | -1): void;
  free(row: Row): void;
}

/** One attempt's row in the table that the lease thread reads. Once it is released, its methods do nothing. */
export class Hold {
  private isHeartbeating = false;

  constructor(
    private readonly owner: HoldOwner,
    public row: Row | undefined,
    readonly node: number,
    readonly task: Task,
    readonly attempt: number,
  ) {}

  get excusedAtMs(): number {
    return this.row?.excusedAtMs ?? 0;
  }

  /** Call just before the function, which may block at once. Pass the result to `yieldTo` when the call has returned. */
  begin(nowMs: number): number {
    const { row, task, owner } = this;
    const outer = owner.state.blocker;
    // A session lasts for as long as its worker is of use, which a hung one is not, whatever the session's timeout.
    if (!row || task.activityType === LANE_READER) return outer;
    this.retime(nowMs, nowMs);
    owner.state.blocker = row.index;
    return outer;
  }

  /** Gives the row the task's timeouts, which an operator can change while the attempt runs. */
  retime(startedAtMs: number, beatAtMs: number): void {
    const { row, task } = this;
    if (!row || task.activityType === LANE_READER) return;
    const { startToCloseMs = Infinity, heartbeatMs = Infinity } = task.settings;
    row.begin(beatAtMs, Math.min(deadlineOf(task), startedAtMs + startToCloseMs), heartbeatMs);
    if (this.isHeartbeating || heartbeatMs === Infinity) return;
    this.isHeartbeating = true;
    this.owner.countHeartbeating(1);
  }

  yieldTo(outer: number): void {
    this.owner.state.blocker = outer;
  }

  beat(nowMs: number): void {
    this.row?.beat(nowMs);
  }

  /** The attempt is over, but its outcome is not yet stored. */
  end(): void {
    this.row?.end();
    if (this.isHeartbeating) this.owner.countHeartbeating(-1);
    this.isHeartbeating = false;
  }

  release(): void {
    if (!this.row) return;
    this.end();
    this.owner.free(this.row);
    this.row = undefined;
  }
}
