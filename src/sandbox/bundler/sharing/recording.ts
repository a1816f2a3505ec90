import type { Cell } from './changes';
import { type Field, type Obstacle, View } from './view';

/** The captured variables of one call of a function, or one turn of a block, that ran while a bundle was loading. */
export class CapturedScope {
  /** For each variable that is part of a snapshot, its cell or `true` if it has needed none yet. */
  readonly cells: (Cell | true | undefined)[] = [];
  private readonly assignedIn: number[] = [];

  constructor(
    private readonly statement: number,
    readonly size: number,
    private readonly reader: (index: number) => unknown,
    private readonly writer?: (index: number, value: unknown) => void,
  ) {}

  /** Rewritten code calls this before it assigns to a variable. */
  write(index: number): void {
    let cell = this.cells[index];
    if (!cell) return void (recording.current && (this.assignedIn[index] = recording.current.statement));
    if (cell === true) {
      cell = this.cells[index] = { read: () => this.reader(index), write: (value) => this.writer!(index, value) };
    }
    View.current().writeCell(cell);
  }

  rootAt(index: number): Root {
    const statement = this.assignedIn[index] ?? this.statement;
    try {
      return { value: this.reader(index), statement };
    } catch (error) {
      // The scope was left before the variable's declaration.
      if ((error as Error).name !== 'ReferenceError') throw error;
      return { value: undefined, statement };
    }
  }
}

export interface Root {
  value: unknown;
  statement: number;
}

/** What a loading bundle has made that cannot be found by following properties. */
export class Recording {
  /** The number of the top-level statement that is running, from 1. */
  statement = 0;
  obstacle: Obstacle | undefined;
  /** False while code may use the run without that being an obstacle. */
  isStrict = true;
  scopes: CapturedScope[] = [];
  roots: Root[] = [];
  readonly fields: Field[] = [];
  /** By scope, what sets a variable that holds the time of loading, and on which nothing else has depended. */
  readonly loadTimes = new Map<unknown, (atMs: number) => void>();
  readonly zodSchemas: object[] = [];
  readonly proxyTargets = new Map<object, object>();

  keep(...values: unknown[]): void {
    for (const value of values) this.roots.push({ value, statement: this.statement });
  }

  obstruct(reason: string): void {
    if (this.isStrict) this.obstacle ??= { statement: this.statement, reason };
  }

  leniently<T>(work: () => T): T {
    const { isStrict } = this;
    this.isStrict = false;
    try {
      return work();
    } finally {
      this.isStrict = isStrict;
    }
  }
}

/** Loading is synchronous, so one bundle loads at a time. */
export const recording: { current: Recording | undefined } = { current: undefined };

/** For what cannot be followed at all. It stops the sharing of a loading bundle, or of the run that gets here. */
export function unsupported(reason: string): void {
  if (recording.current) recording.current.obstruct(reason);
  else View.refuseCurrent({ statement: 0, reason });
}
