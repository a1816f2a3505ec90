import { types } from 'node:util';
import { RunawayError } from '../../execution/budget';
import { maybeCurrentRun } from '../../execution/context';
import type { LiveRun } from '../../execution/live-run';
import { type ModuleState, RerunError } from '../../execution/module-state';
import {
  type Cell,
  CellChange,
  type Change,
  type Collection,
  EntriesChange,
  type Properties,
  PropertiesChange,
} from './changes';
import { quotesHooks } from './edits';

/** A run's changes are taken back and made again around its activations, which must not take longer as it goes on. */
const MAX_ENTRIES = 1_000;

/** Why the statement with this number, and so all later ones, must be evaluated for each run. */
export interface Obstacle {
  statement: number;
  /** Goes on from the name of the statement's module. */
  reason: string;
}

/** A private field, as only its class can reach it. */
export interface Field {
  name: string;
  has(object: object): boolean;
  read(object: object): unknown;
  write(object: object, value: unknown): void;
}

/** An object of a snapshot. */
export interface Shared {
  object: object;
  /** The statement that made it, as far as can be told. */
  statement: number;
  /** Set if the snapshot holds something that was worked out from it ahead of time. */
  isFixed?: boolean;
  fields?: Field[];
  /** What the snapshot has in it, noted when a run first changes it. */
  properties?: Properties;
  entries?: Collection;
  /** By private field, or by the key of a weak collection. */
  cells?: WeakMap<object, Cell>;
  /** For a proxy: where writes end up, or null if that is not known. */
  target?: object | null;
}

/** Every object of every snapshot. Null stands for one that all runs have in common anyway, such as `Array.prototype`. */
export const known = new WeakMap<object, Shared | null>();

/** A cell that built-in functions change in too many ways to guard, and which is compared after each activation. */
export interface Watched extends Cell {
  original: unknown;
  hasChanged(): boolean;
}

/** What a view needs of the snapshot that it is on. */
export interface ViewBase {
  readonly watched: Watched[];
  /** Set if a run's changes could not be taken back. */
  damage: Error | undefined;
}

/** Notes that the run cannot go on as it is. With no obstacle, the trouble is this run's alone. */
export type Refusal = (obstacle?: Obstacle) => void;

/** The view whose changes are in place. They stay there until another run needs to run. */
let entered: View | undefined;

/** One run's changes to a snapshot. While it is entered, the snapshot looks as the run's own copy of the bundle would. */
export class View implements ModuleState {
  private readonly changes = new Map<object, Change>();
  private tooLarge: Obstacle | undefined;
  private weakEntries = 0;
  private hasRefused = false;

  constructor(
    private readonly base: ViewBase,
    private readonly run: LiveRun,
    private readonly onRefusal: Refusal,
  ) {}

  /** Code that has awaited something that is not durable goes on while another run's view is entered. */
  static current(): View {
    const view = (maybeCurrentRun()?.moduleState as View | undefined) ?? entered!;
    if (view !== entered) view.enter();
    return view;
  }

  /** Does nothing outside a run, as while the cost of a bundle is measured. */
  static refuseCurrent(obstacle: Obstacle): void {
    (maybeCurrentRun()?.moduleState as View | undefined)?.refuse(obstacle);
  }

  enter(): void {
    if (entered !== this) View.switchTo(this);
  }

  private static switchTo(view: View): void {
    if (entered) entered.leave();
    entered = view;
    view.apply((change) => change.redo());
  }

  check(error?: unknown): void {
    if (this.hasRefused) throw new RerunError();
    if (this.base.damage) this.refuse({ statement: 0, reason: `was changed for good (${this.base.damage.message})` });
    if (this.tooLarge) this.refuse(this.tooLarge);
    // Rewritten code is slower, so the run's own code may be within its budget.
    if (error instanceof RunawayError) this.refuse();
    // V8 quotes the code in some messages, and the run must get the words that its own code would give.
    if (error instanceof TypeError && quotesHooks(String(error.message))) this.refuse();
  }

  detach<T>(record: T): T {
    return detach(record);
  }

  /** The run's code may catch the error, so the run is marked too. */
  refuse(obstacle?: Obstacle): never {
    if (!this.hasRefused) this.onRefusal(obstacle);
    this.hasRefused = true;
    const error = new RerunError();
    this.run.bug = { error };
    throw error;
  }

  writeCell(cell: Cell): void {
    if (!this.changes.has(cell)) this.changes.set(cell, new CellChange(cell));
  }

  writeWeakEntry(shared: Shared, cell: Cell): void {
    if (!this.changes.has(cell) && ++this.weakEntries > MAX_ENTRIES) this.refuse(tooLarge(shared));
    this.writeCell(cell);
  }

  writeProperties(shared: Shared, original: Properties): PropertiesChange {
    let change = this.changes.get(shared) as PropertiesChange | undefined;
    if (!change) this.changes.set(shared, (change = new PropertiesChange(shared.object, original)));
    change.isTouched = true;
    return change;
  }

  useEntries(shared: Shared, original: Collection, willWrite: boolean): Collection {
    let change = this.changes.get(original) as EntriesChange | undefined;
    if (!change) this.changes.set(original, (change = new EntriesChange(shared.object as Collection, original)));
    change.isWritten ||= willWrite;
    if (willWrite && change.own.size > MAX_ENTRIES) this.refuse(tooLarge(shared));
    return change.own;
  }

  leave(): void {
    for (const cell of this.base.watched) {
      if (cell.hasChanged() && !this.changes.has(cell)) this.changes.set(cell, new CellChange(cell, cell.original));
    }
    this.apply((change, key) => {
      change.undo();
      if (change instanceof PropertiesChange && change.size > MAX_ENTRIES) this.tooLarge = tooLarge(key as Shared);
    });
  }

  private apply(step: (change: Change, key: object) => void): void {
    try {
      this.changes.forEach(step);
    } catch (error) {
      // Every run on the snapshot finds this in `check`, before any more of its code runs.
      this.base.damage ??= error as Error;
    }
  }
}

function tooLarge({ statement }: Shared): Obstacle {
  return { statement, reason: `has a collection of over ${MAX_ENTRIES} entries that runs change` };
}

/** The same record, or a copy of it, in which nothing belongs to a snapshot. */
function detach<T>(value: T): T {
  if (typeof value !== 'object' || value === null) return value;
  if (types.isUint8Array(value)) return known.get(value.buffer) ? (new Uint8Array(value) as T) : value;
  const copyOf = (): T => (Array.isArray(value) ? ([...value] as T) : { ...value });
  let copy = known.get(value) ? copyOf() : undefined;
  for (const key of Object.keys(value) as (keyof T)[]) {
    const member = detach(value[key]);
    if (!Object.is(member, value[key])) (copy ??= copyOf())[key] = member;
  }
  return copy ?? value;
}
