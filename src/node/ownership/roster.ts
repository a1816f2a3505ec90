import { type Cancel, delay } from '../../base/clock';
import { everyDespiteStalls } from '../../base/stalls';
import type { Channel } from '../../storage/channel';
import type { RosterNotice } from '../../storage/channels';
import type { Mesh } from '../../storage/mesh';

const BEAT_MS = 1_000;
const MISSED_BEATS = 4;
const INTRODUCTIONS_MS = 100;

/**
 * The nodes that run a task queue's workflows, as far as this one can hear. It stores nothing, so it works through
 * elections and a full store. Nodes may disagree for a moment; commits are fenced, so that costs only time.
 */
export class Roster {
  /** How many beats each other member has missed. */
  private readonly missed = new Map<string, number>();
  private readonly channel: Channel<RosterNotice, RosterNotice>;
  private readonly stops: Cancel[] = [];
  private hasJoined = false;

  constructor(
    private readonly mesh: Mesh,
    taskQueue: string,
    private readonly nodeId: string,
    private readonly onChange: (members: string[], hasNewcomer: boolean) => void,
  ) {
    this.channel = mesh.channels.roster(taskQueue);
  }

  async join(): Promise<void> {
    const { channel, mesh, nodeId } = this;
    const isAlone = (await channel.ask({ nodeId, state: 'joining' }, INTRODUCTIONS_MS)) === 'nobody';
    this.stops.push(
      channel.listen((notice, answer) => {
        if (notice.state === 'joining') answer({ nodeId, state: 'alive' });
        this.hear(notice);
      }),
      everyDespiteStalls(mesh.clock, BEAT_MS, () => this.say('alive')),
      mesh.store.onReconnect(() => this.say('joining')),
    );
    this.say('joining');
    if (!isAlone) await delay(mesh.clock, INTRODUCTIONS_MS);
    this.hasJoined = true;
    this.report(true);
  }

  leave(): void {
    this.hasJoined = false;
    for (const stop of this.stops.splice(0)) stop();
    this.say('leaving');
  }

  private say(state: RosterNotice['state']): void {
    this.channel.tell({ nodeId: this.nodeId, state });
  }

  private hear({ nodeId, state }: RosterNotice): void {
    if (nodeId === this.nodeId) return void (state === 'alive' && this.countBeat());
    const wasKnown = this.missed.has(nodeId);
    if (state === 'leaving') this.missed.delete(nodeId);
    else this.missed.set(nodeId, 0);
    if (state === 'joining') this.say('alive');
    if (wasKnown !== this.missed.has(nodeId)) this.report(!wasKnown);
  }

  /**
   * Counts a missed beat for every other member. This happens only when this node's own beat comes back from the
   * server, so a node that is frozen or cut off does not take the others for dead.
   */
  private countBeat(): void {
    const before = this.missed.size;
    for (const [nodeId, count] of this.missed) {
      if (count + 1 >= MISSED_BEATS) this.missed.delete(nodeId);
      else this.missed.set(nodeId, count + 1);
    }
    if (this.missed.size < before) this.report(false);
  }

  private report(hasNewcomer: boolean): void {
    if (this.hasJoined) this.onChange([this.nodeId, ...this.missed.keys()], hasNewcomer);
  }
}
