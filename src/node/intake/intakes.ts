import { type Cancel, every } from '../../base/clock';
import { FORMAT_TRUSTED_MS } from '../../storage/format-guard';
import type { ActorContext } from '../driver/context';
import type { MeshDuty } from '../ownership/mesh-duty';
import { PendingStarts } from './pending-starts';
import { SignalIntake } from './signal-intake';
import { StartIntake } from './start-intake';

/** Takes what any NATS client has published to the start and signal subjects. */
export class Intakes {
  private readonly pending: PendingStarts;
  private readonly starts: StartIntake;
  private signals: SignalIntake | undefined;
  private stopFollowingFormat: Cancel | undefined;
  private signalsStopped: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly context: ActorContext,
    private readonly duty: MeshDuty,
  ) {
    this.pending = new PendingStarts(context);
    this.starts = new StartIntake(context, this.pending);
    // No other NATS client can reach a store in memory.
    if (!context.mesh.store.inspector) return;
    const { format, clock } = context.mesh;
    // In format 1 the duty may fall to no node, since one of the older release may own the partition that it goes with.
    duty.onChange = () => this.readSignals(duty.isHeld || format.current < 2);
    if (format.current < 2) this.stopFollowingFormat = every(clock, FORMAT_TRUSTED_MS, duty.onChange);
    duty.onChange();
  }

  async stop(): Promise<void> {
    this.duty.onChange = undefined;
    this.stopFollowingFormat?.();
    this.readSignals(false);
    await Promise.all([this.starts.stop(), this.signalsStopped]);
  }

  private readSignals(isWanted: boolean): void {
    if (isWanted) return void (this.signals ??= new SignalIntake(this.context, this.pending));
    this.signalsStopped = Promise.all([this.signalsStopped, this.signals?.stop()]).then(() => {});
    this.signals = undefined;
  }
}
