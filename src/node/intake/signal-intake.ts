import type { Cancel } from '../../base/clock';
import { inParallel } from '../../base/parallel';
import { SIGNAL_KEY } from '../../storage/names';
import { isDenial } from '../../storage/store';
import type { ActorContext } from '../driver/context';
import type { PendingStarts } from './pending-starts';
import { SignalLines } from './signal-lines';

const PAGE = 256;
/** A message is heard on the bus a moment before it is stored, so the looks that follow come quickly at first. */
const FIRST_PAUSE_MS = 2;
const IDLE_PAUSE_MS = 5_000;
/** While signals are in hand, the room that they take must be checked. */
const BUSY_PAUSE_MS = 250;
/** How much later than a signal the server may store a start that was published before it. */
const START_LAG_MS = 1_000;
/** Once a message has been in hand for this long, those after it are removed one by one. */
const HELD_UP_MS = 1_000;
const REMOVALS_AT_ONCE = 32;

/** One pass through the signal stream, from its beginning. */
interface Reading {
  epoch: string;
  cursor: number;
  lines: SignalLines;
  /** The revisions that are done with, and still in the stream. */
  done: number[];
}

/**
 * Reads the signal stream on the node that has the `MeshDuty`.
 *
 * It has no consumer, since that would give the next node newer messages while a dead node's leases ran out. Each reader
 * begins at the oldest message, and removes one only when it is done with. So the order holds even while two nodes read,
 * and the runs' receipts drop the repeats.
 */
export class SignalIntake {
  private readonly stops: Cancel[];
  private readonly looking: Promise<void>;
  private reading: Reading | undefined;
  private pauseMs = IDLE_PAUSE_MS;
  private endPause: (() => void) | undefined;
  private mustCreate = true;
  private mustBeginAgain = false;
  private mayRemove = true;
  private isStopped = false;

  constructor(
    private readonly context: ActorContext,
    private readonly pending: PendingStarts,
  ) {
    const { store } = context.mesh;
    this.stops = [
      store.bus.subscribe(SIGNAL_KEY, () => {
        this.mustCreate = true;
        this.wake();
      }),
      // A server that has crashed may have lost its latest messages, and given their revisions to others.
      store.onReconnect(() => {
        this.mustBeginAgain = true;
        this.wake();
      }),
    ];
    this.looking = this.keepLooking();
  }

  /** Never rejects. */
  stop(): Promise<void> {
    this.isStopped = true;
    for (const stop of this.stops.splice(0)) stop();
    this.wake();
    return this.looking;
  }

  private wake(): void {
    this.pauseMs = 0;
    this.endPause?.();
  }

  private async keepLooking(): Promise<void> {
    const { clock, failures } = this.context.mesh;
    const report = failures.report('read the signal stream');
    while (!this.isStopped) {
      this.pauseMs = Math.max(FIRST_PAUSE_MS, 4 * this.pauseMs);
      await this.look().catch((error: unknown) => {
        if (!this.isStopped) report(error);
        this.pauseMs = BUSY_PAUSE_MS;
      });
      this.pauseMs = Math.min(this.pauseMs, this.reading?.lines.held.size ? BUSY_PAUSE_MS : IDLE_PAUSE_MS);
      if (this.pauseMs === 0 || this.isStopped) continue;
      await new Promise<void>((resolve) => {
        const stopTimer = clock.after(this.pauseMs, resolve);
        this.endPause = () => (stopTimer(), resolve());
      });
    }
    // What is done with and not yet removed, the next reader recognises.
    await this.reading?.lines.close();
  }

  private async look(): Promise<void> {
    const { signals, failures } = this.context.mesh;
    const { epoch, lastRevision } = await signals.survey();
    if (epoch === '' && this.mustCreate) {
      this.mustCreate = false;
      await signals.ensure().catch(failures.report('create the signal stream'));
    }
    if (this.mustBeginAgain || epoch !== this.reading?.epoch || lastRevision < this.reading.cursor) {
      this.mustBeginAgain = false;
      await this.reading?.lines.close();
      this.reading = this.begin(epoch);
    }
    const { reading } = this;
    await this.readOn(reading, lastRevision);
    await this.removeDone(reading);
  }

  private begin(epoch: string): Reading {
    const lines = new SignalLines(this.context, this.pending, (revision) => {
      reading.done.push(revision);
      this.wake();
    });
    const reading: Reading = { epoch, cursor: 0, lines, done: [] };
    return reading;
  }

  private async readOn(reading: Reading, lastRevision: number): Promise<void> {
    if (!reading.lines.checkRoom() || reading.cursor >= lastRevision) return;
    const entries = await this.context.mesh.signals.scan(SIGNAL_KEY, reading.cursor, PAGE);
    const newest = entries.at(-1);
    if (!newest) return;
    await this.pending.catchUp(({ storedAtMs }) => storedAtMs > newest.storedAtMs! + START_LAG_MS);
    if (this.isStopped) return;
    for (const entry of entries) reading.lines.add(entry);
    reading.cursor = newest.revision;
    this.wake();
  }

  /** One purge removes all that lies before the oldest message in hand. */
  private async removeDone(reading: Reading): Promise<void> {
    const { signals, clock } = this.context.mesh;
    if (this.mustBeginAgain) return;
    const [[oldest, takenAt] = [reading.cursor + 1, Infinity]] = reading.lines.held;
    if (reading.done.some((revision) => revision < oldest)) {
      await signals.purge(SIGNAL_KEY, oldest - 1);
      reading.done = reading.done.filter((revision) => revision >= oldest);
    }
    if (clock.elapsed() - takenAt < HELD_UP_MS) return;
    const later = reading.done.filter((revision) => revision > oldest);
    // Whatever is not removed here goes with the purge that follows the oldest message.
    reading.done = reading.done.filter((revision) => revision <= oldest);
    if (!this.mayRemove) return;
    await inParallel(later, REMOVALS_AT_ONCE, (revision) => signals.remove(revision)).catch((error: unknown) => {
      // The logins of earlier releases may purge, but not remove.
      if (!isDenial(error)) throw error;
      this.mayRemove = false;
    });
  }
}
