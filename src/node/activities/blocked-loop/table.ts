// The memory that the main thread shares with the lease thread. The main thread writes a row for each attempt as it
// goes, since a blocked event loop can no longer be asked what it was running.

export const ROWS_PER_PAGE = 128;
const ROW_BYTES = 512;
const TEXT_AT = 64;

/** The places of a row's whole numbers. `VERSION` is odd while the row is in use, and rises with each use. */
const [VERSION, NODE, TEXT_BYTES, IS_RUNNING] = [0, 1, 2, 3];
/** The places of its other numbers, which follow those. */
const [SEQ, ATTEMPT, HEARTBEAT, ENDS_AT, BEAT_DUE_AT, EXCUSED_AT] = [2, 3, 4, 5, 6, 7];

/** A row, as the lease thread reads it. */
export interface HeldAttempt {
  index: number;
  version: number;
  node: number;
  runId: string;
  seq: number;
  attempt: number;
  /** Empty for an attempt that has no task message. */
  ackSubject: string;
  activityType: string;
  /** False while the attempt is about to begin, and again while its outcome is on its way to the run. */
  isRunning: boolean;
  /** When its start-to-close or schedule-to-close timeout runs out. 0 until it begins. */
  endsAtMs: number;
  /** When its heartbeat timeout runs out. */
  beatDueAtMs: number;
  /** Infinity if it has no heartbeat timeout. */
  heartbeatMs: number;
}

export function createPage(): SharedArrayBuffer {
  return new SharedArrayBuffer(ROWS_PER_PAGE * ROW_BYTES);
}

export class Row {
  private readonly whole: Int32Array;
  private readonly numbers: Float64Array;
  private readonly text: Buffer;

  constructor(
    page: SharedArrayBuffer,
    readonly index: number,
  ) {
    const offset = (index % ROWS_PER_PAGE) * ROW_BYTES;
    this.whole = new Int32Array(page, offset, 4);
    this.numbers = new Float64Array(page, offset, TEXT_AT / 8);
    this.text = Buffer.from(page, offset + TEXT_AT, ROW_BYTES - TEXT_AT);
  }

  /** The activity type goes last, since it is only shown, and so may be cut short. */
  open(node: number, runId: string, seq: number, attempt: number, ackSubject: string, activityType: string): void {
    const { whole, numbers } = this;
    whole[NODE] = node;
    whole[IS_RUNNING] = 0;
    whole[TEXT_BYTES] = this.text.write(`${runId} ${ackSubject} ${activityType}`);
    numbers[SEQ] = seq;
    numbers[ATTEMPT] = attempt;
    numbers[ENDS_AT] = numbers[EXCUSED_AT] = 0;
    Atomics.add(whole, VERSION, 1);
  }

  begin(nowMs: number, endsAtMs: number, heartbeatMs: number): void {
    const { numbers } = this;
    numbers[HEARTBEAT] = heartbeatMs;
    numbers[ENDS_AT] = endsAtMs;
    numbers[BEAT_DUE_AT] = nowMs + heartbeatMs;
    Atomics.store(this.whole, IS_RUNNING, 1);
  }

  beat(nowMs: number): void {
    this.numbers[BEAT_DUE_AT] = nowMs + this.numbers[HEARTBEAT];
  }

  end(): void {
    this.whole[IS_RUNNING] = 0;
  }

  close(): void {
    Atomics.add(this.whole, VERSION, 1);
  }

  /** When the lease thread last heartbeated for the attempt, or 0. Only that thread sets it. */
  get excusedAtMs(): number {
    return this.numbers[EXCUSED_AT];
  }

  set excusedAtMs(nowMs: number) {
    this.numbers[EXCUSED_AT] = nowMs;
  }

  /** Undefined if the row is free, or changed hands while it was read. */
  read(): HeldAttempt | undefined {
    const { whole, numbers } = this;
    const version = Atomics.load(whole, VERSION);
    if (version % 2 === 0) return undefined;
    const [runId, ackSubject, ...type] = this.text.toString('utf8', 0, whole[TEXT_BYTES]).split(' ');
    const held = {
      index: this.index,
      version,
      node: whole[NODE],
      runId,
      seq: numbers[SEQ],
      attempt: numbers[ATTEMPT],
      ackSubject,
      activityType: type.join(' '),
      isRunning: Atomics.load(whole, IS_RUNNING) === 1,
      endsAtMs: numbers[ENDS_AT],
      beatDueAtMs: Math.max(numbers[BEAT_DUE_AT], numbers[EXCUSED_AT] + numbers[HEARTBEAT]),
      heartbeatMs: numbers[HEARTBEAT],
    };
    return Atomics.load(whole, VERSION) === version ? held : undefined;
  }
}

/** In place of a row's index: nothing says whose code is running. */
export const UNKNOWN = -1;
/** In place of a row's index: the code that is running belongs to no attempt that has a row. */
export const NO_ATTEMPT = -2;

/** What the two threads share beside the rows. Each field has one writer, and is read and written whole. */
export class LoopState {
  private readonly cells: Float64Array;

  constructor(readonly buffer = new SharedArrayBuffer(5 * 8)) {
    this.cells = new Float64Array(buffer);
  }

  /** Rises every `TICK_MS` for as long as the main thread's event loop turns. */
  get turns(): number {
    return this.cells[0];
  }

  set turns(count: number) {
    this.cells[0] = count;
  }

  /** The row of the attempt whose code the main thread is running, `NO_ATTEMPT` or `UNKNOWN`. */
  get blocker(): number {
    return this.cells[1];
  }

  set blocker(index: number) {
    this.cells[1] = index;
  }

  /** How many of the lease thread's interruptions the main thread has served. */
  get interruptions(): number {
    return this.cells[2];
  }

  set interruptions(count: number) {
    this.cells[2] = count;
  }

  /** When the lease thread last saw the loop blocked. */
  get blockedAtMs(): number {
    return this.cells[3];
  }

  set blockedAtMs(nowMs: number) {
    this.cells[3] = nowMs;
  }

  /** When it last took the process for hung, and so vouched for no attempt that was not running. */
  get hungAtMs(): number {
    return this.cells[4];
  }

  set hungAtMs(nowMs: number) {
    this.cells[4] = nowMs;
  }
}
