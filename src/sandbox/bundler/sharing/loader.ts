import type { Recording } from './recording';

type Load = () => unknown;
type Definition = Record<string, unknown>;

const STOP = Symbol('stop');

/** Counts the top-level statements of one evaluation of a bundle, stops it before one of them, and lets it go on. */
export class Loader {
  /** For each statement by its number, the module that it belongs to. */
  readonly moduleOf: (string | undefined)[] = [undefined];
  /** The modules that have begun to load. */
  readonly begun = new Set<string>();
  /** While this is set, it gets the milliseconds that each module takes, without those that it imports. */
  timings: Map<string, number> | undefined;

  private readonly modules = new Map<string, Load>();
  private readonly done = new Set<number>();
  private counting: { recording: Recording; limit: number } | undefined;
  private current: string | undefined;
  private depth = 0;
  private timedAt = 0;

  /** Runs `entry` for at most `limit` statements, or until the recording has an obstacle. True if it got to its end. */
  runUpTo(entry: Load, limit: number, recording: Recording): boolean {
    this.counting = { recording, limit };
    try {
      entry();
      return true;
    } catch (error) {
      // Each run then gets the error from the code as it was written.
      if (error !== STOP) recording.obstacle ??= { statement: 0, reason: 'throws as it loads' };
      return false;
    } finally {
      this.counting = undefined;
    }
  }

  /** A module that the bundler has left out has nothing to load. */
  load(name: string): unknown {
    return this.modules.get(name)?.();
  }

  /** Rewritten code passes esbuild's helper for a module through this. */
  module(helper: (definition: Definition) => Load): (definition: Definition) => Load {
    return (definition) => {
      const [name] = Object.keys(definition);
      let loadOnce = helper(definition);
      const load = (): unknown => {
        const importer = this.current;
        this.switchTo(name);
        try {
          return loadOnce();
        } catch (error) {
          // The helper remembers an error, so a new one must take over.
          if (error === STOP) loadOnce = helper(definition);
          throw error;
        } finally {
          this.switchTo(importer);
        }
      };
      this.modules.set(name, load);
      return load;
    };
  }

  /** Whether to run a statement. One that is reached from within another, as by `require()`, counts as part of that. */
  begin(id: number): boolean {
    if (this.done.has(id)) return false;
    if (!this.counting || this.depth++ > 0) return true;
    const { recording, limit } = this.counting;
    if (recording.obstacle || recording.statement >= limit) throw STOP;
    this.moduleOf[++recording.statement] = this.current;
    return true;
  }

  end(id: number): void {
    if (this.counting && --this.depth === 0) this.done.add(id);
  }

  get currentModule(): string | undefined {
    return this.current;
  }

  private switchTo(name: string | undefined): void {
    const { timings, current } = this;
    if (timings) {
      const now = performance.now();
      if (current !== undefined) timings.set(current, (timings.get(current) ?? 0) + now - this.timedAt);
      this.timedAt = now;
    }
    if (name !== undefined) this.begun.add(name);
    this.current = name;
  }
}
