import { MinHeap } from '../../../base/min-heap';
import { DEFAULT_LANE, LANE_WEIGHTS, type TaskLane } from '../../../engine/lanes';
import type { KeyBacklog, KeyWeights } from '../../../storage/dispatch-messages';
import { RevisionList } from './revision-list';

/** While a key has both, one of its tasks in this many is from a large fan-out, as between the lanes. */
const BULK_TURN = 1 + LANE_WEIGHTS[DEFAULT_LANE] / LANE_WEIGHTS.bulk;

/** What decides when a waiting task gets its turn. */
export interface WaitingTask {
  revision: number;
  lane: TaskLane;
  /** Empty if the task has none. */
  key: string;
  weight: number;
  activityType: string;
  /** It has been at a worker before, and so goes ahead of its key's other tasks. */
  isReturned: boolean;
}

type Allows = (activityType: string) => boolean;

/** One key's tasks of one priority and type. */
interface Line {
  readonly owner: KeyState;
  readonly activityType: string;
  readonly lists: Partial<Record<'returned' | 'fresh' | 'bulk', RevisionList>>;
  size: number;
  /** The line's item in the heap of its type. Unset while it is set aside. */
  offer?: Offer;
}

interface Offer {
  readonly line: Line;
}

/** One key within one priority. */
interface KeyState {
  readonly key: string;
  readonly level: Level;
  readonly lines: Map<string, Line>;
  weight: number;
  /** The virtual time of its next turn. */
  turnAt: number;
  turns: number;
  offers: number;
}

interface Level {
  readonly lane: TaskLane;
  readonly keys: Map<string, KeyState>;
  /** A heap for each type, so that a type that may not run is passed over at no cost. */
  readonly heaps: Map<string, MinHeap<Offer>>;
  /** The virtual time of the latest turn among its keys. */
  now: number;
  /** The virtual time of its own latest turn among the priorities. */
  servedAt: number;
  offers: number;
  weight: number;
}

/**
 * Chooses the next of a task queue's waiting tasks, of which it keeps only the revisions. Priorities take turns by their
 * weights, and so do the keys within a priority: a key's next turn is `1 / weight` after its last, in a virtual time
 * that stands at the latest turn. So a key gets no credit for being idle, and an empty one can be forgotten.
 */
export class FairBacklog {
  size = 0;
  lineCount = 0;
  private readonly levels = new Map<TaskLane, Level>();
  private servedAt = 0;

  /** Tasks for which `mayRun` is false are set aside until `wake` is called for their key. */
  constructor(private readonly mayRun: (key: string, activityType: string) => boolean) {}

  get weights(): KeyWeights {
    return Object.fromEntries([...this.levels.values()].map(({ lane, weight }) => [lane, weight]));
  }

  add({ revision, lane, key, weight, activityType, isReturned }: WaitingTask): void {
    const level = this.levelOf(lane === 'bulk' ? DEFAULT_LANE : lane);
    let owner = level.keys.get(key);
    if (!owner) level.keys.set(key, (owner = { key, level, lines: new Map(), weight, turnAt: 0, turns: 0, offers: 0 }));
    if (owner.offers > 0) level.weight += weight - owner.weight;
    owner.weight = weight;
    let line = owner.lines.get(activityType);
    if (!line) {
      owner.lines.set(activityType, (line = { owner, activityType, lists: {}, size: 0 }));
      this.lineCount++;
      offer(line);
    }
    (line.lists[isReturned ? 'returned' : lane === 'bulk' ? 'bulk' : 'fresh'] ??= new RevisionList()).push(revision);
    line.size++;
    this.size++;
  }

  /** Removes and returns the task whose turn it is, among the types that `allows` accepts. */
  take(allows: Allows): WaitingTask | undefined {
    let [owner, dueAt]: [KeyState | undefined, number] = [undefined, Infinity];
    for (const level of this.levels.values()) {
      const levelDueAt = Math.max(level.servedAt + 1 / LANE_WEIGHTS[level.lane], this.servedAt);
      const first = levelDueAt < dueAt ? this.firstKey(level, allows) : undefined;
      if (first) [owner, dueAt] = [first, levelDueAt];
    }
    if (!owner) return undefined;

    const { level, key, weight } = owner;
    this.servedAt = level.servedAt = dueAt;
    level.now = Math.max(level.now, owner.turnAt);
    owner.turnAt = level.now + 1 / weight;
    const [line, list] = this.nextOf(owner, allows);
    const revision = list.shift();
    this.shrink(line, 1);
    return { revision, lane: level.lane, key, weight, activityType: line.activityType, isReturned: true };
  }

  /** The types that have a task that may run. */
  runnableTypes(): string[] {
    const types = new Set<string>();
    for (const level of this.levels.values())
      for (const activityType of level.heaps.keys()) if (this.firstLine(level, activityType)) types.add(activityType);
    return [...types];
  }

  /** Looks again at what was set aside of one key, or of all. */
  wake(key?: string): void {
    for (const { keys } of this.levels.values()) {
      for (const owner of key === undefined ? keys.values() : [keys.get(key)])
        for (const line of owner?.lines.values() ?? []) if (!line.offer) offer(line);
    }
  }

  /** Forgets the tasks that `keeps` does not accept. */
  retain(keeps: (revision: number) => boolean): void {
    for (const level of this.levels.values()) {
      level.heaps.clear();
      for (const owner of level.keys.values()) {
        for (const line of owner.lines.values()) {
          const dropped = Object.values(line.lists).reduce((sum, list) => sum + list.retain(keeps), 0);
          this.shrink(line, dropped);
          if (line.offer) heapOf(line).push(line.offer, owner.turnAt);
        }
      }
    }
  }

  largest(limit: number): KeyBacklog[] {
    const sizes = new Map<string, number>();
    for (const { keys } of this.levels.values()) {
      for (const { key, lines } of keys.values())
        for (const { size } of lines.values()) sizes.set(key, (sizes.get(key) ?? 0) + size);
    }
    sizes.delete('');
    const sorted = [...sizes].toSorted(([, a], [, b]) => b - a);
    return sorted.slice(0, limit).map(([key, waiting]) => ({ key, waiting }));
  }

  private levelOf(lane: TaskLane): Level {
    let level = this.levels.get(lane);
    if (level) return level;
    level = { lane, keys: new Map(), heaps: new Map(), now: 0, servedAt: this.servedAt, offers: 0, weight: 0 };
    this.levels.set(lane, level);
    return level;
  }

  private firstKey(level: Level, allows: Allows): KeyState | undefined {
    let first: KeyState | undefined;
    for (const activityType of level.heaps.keys()) {
      const owner = allows(activityType) ? this.firstLine(level, activityType)?.owner : undefined;
      if (owner && owner.turnAt < (first?.turnAt ?? Infinity)) first = owner;
    }
    return first;
  }

  /** Heaps are brought up to date only here, and only at the top. */
  private firstLine(level: Level, activityType: string): Line | undefined {
    const heap = level.heaps.get(activityType)!;
    for (let top = heap.first; top; top = heap.first) {
      const { line } = top.item;
      if (line.offer === top.item && !this.mayRun(line.owner.key, activityType)) withdraw(line);
      if (line.offer === top.item && top.rank === line.owner.turnAt) return line;
      heap.removeFirst();
      if (line.offer === top.item) heap.push(top.item, line.owner.turnAt);
    }
    level.heaps.delete(activityType);
    return undefined;
  }

  /** The list that holds the key's next task: the oldest that may run, of the first kind that has one. */
  private nextOf(owner: KeyState, allows: Allows): [Line, RevisionList] {
    const lines = [...owner.lines.values()].filter(
      (line) =>
        line.offer && allows(line.activityType) && (owner.offers === 1 || this.mayRun(owner.key, line.activityType)),
    );
    const isBulkTurn = ++owner.turns % BULK_TURN === 0;
    for (const kind of isBulkTurn
      ? (['bulk', 'returned', 'fresh'] as const)
      : (['returned', 'fresh', 'bulk'] as const)) {
      let best: [Line, RevisionList] | undefined;
      for (const line of lines) {
        const list = line.lists[kind];
        if (list && list.first < (best?.[1].first ?? Infinity)) best = [line, list];
      }
      if (best) return best;
    }
    throw new Error(`The key "${owner.key}" has its turn, but no task that may run.`);
  }

  private shrink(line: Line, count: number): void {
    const { owner } = line;
    this.size -= count;
    line.size -= count;
    if (line.size > 0) return;
    if (line.offer) withdraw(line);
    this.lineCount--;
    owner.lines.delete(line.activityType);
    if (owner.lines.size === 0) owner.level.keys.delete(owner.key);
  }
}

function heapOf({ owner: { level }, activityType }: Line): MinHeap<Offer> {
  let heap = level.heaps.get(activityType);
  if (!heap) level.heaps.set(activityType, (heap = new MinHeap()));
  return heap;
}

function offer(line: Line): void {
  const { owner } = line;
  const { level } = owner;
  if (owner.offers++ === 0) {
    owner.turnAt = level.now + 1 / owner.weight;
    level.weight += owner.weight;
  }
  level.offers++;
  heapOf(line).push((line.offer = { line }), owner.turnAt);
}

function withdraw(line: Line): void {
  const { owner } = line;
  const { level } = owner;
  line.offer = undefined;
  if (--owner.offers === 0) level.weight -= owner.weight;
  // Rounding errors must not add up.
  if (--level.offers === 0) level.weight = 0;
}
