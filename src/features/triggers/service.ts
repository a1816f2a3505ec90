import { type Cancel, every } from '../../base/clock';
import type { FeatureService, ServiceHost } from '../../node/feature-service';
import { TriggerReader } from './reader';
import { readTriggers, type Trigger, triggerChanges } from './records';

const LOOK_MS = 500;
const LIST_MS = 10_000;

/** Runs a task queue's triggers on the node that owns its first partition. Until there is a trigger, it does nothing. */
export class TriggerService implements FeatureService {
  /** By the trigger's id. A reader stays here until it has ended. */
  private readonly readers = new Map<string, TriggerReader>();
  private readonly stops: Cancel[];
  private listAt = 0;
  private isListing = false;
  private hasBegun = false;
  private isStopped = false;

  constructor(private readonly host: ServiceHost) {
    this.stops = [host.context.mesh.onSettingsChange(() => this.begin())];
    this.begin();
  }

  async stop(): Promise<void> {
    this.isStopped = true;
    for (const stop of this.stops.splice(0)) stop();
    this.follow([]);
    await Promise.all([...this.readers.values()].map(({ ended }) => ended));
  }

  private begin(): void {
    const { mesh } = this.host.context;
    if (this.hasBegun || !mesh.settings.hasTriggers) return;
    this.hasBegun = true;
    const listNow = (): void => {
      this.listAt = 0;
      void this.look();
    };
    this.stops.push(
      every(mesh.clock, LOOK_MS, () => void this.look()),
      triggerChanges(mesh).listen(listNow),
      mesh.store.onReconnect(listNow),
    );
    listNow();
  }

  private async look(): Promise<void> {
    const { mesh, taskQueue } = this.host.context;
    if (!this.host.ownsFirstPartition()) {
      this.listAt = 0;
      return this.follow([]);
    }
    if (this.isListing || mesh.clock.elapsed() < this.listAt) return;
    this.isListing = true;
    this.listAt = mesh.clock.elapsed() + LIST_MS;
    try {
      const all = [...(await readTriggers(mesh)).values()];
      if (!this.isStopped) this.follow(all.flatMap((it) => (it?.taskQueue === taskQueue && !it.isPaused ? it : [])));
    } catch (error) {
      this.listAt = 0;
      mesh.failures.report('read the list of triggers')(error);
    }
    this.isListing = false;
  }

  private follow(wanted: Trigger[]): void {
    const { readers } = this;
    for (const [id, reader] of readers) if (!wanted.some((trigger) => trigger.id === id)) reader.stop();
    for (const trigger of wanted) {
      if (readers.has(trigger.id)) continue;
      const reader = new TriggerReader(this.host.context, trigger);
      readers.set(trigger.id, reader);
      void reader.ended.then(() => {
        readers.delete(trigger.id);
        this.listAt = 0;
      });
    }
  }
}
