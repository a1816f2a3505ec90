/** A run's own state in modules that it shares with other runs. */
export interface ModuleState {
  /** Makes the modules look as this run left them. It must come before anything that runs the run's code. */
  enter(): void;
  /** Throws a `RerunError` if the run cannot go on with them, or if sharing them may have changed `error`. */
  check(error?: unknown): void;
  /** For a record that is stored later, when the objects and bytes of the modules may be as another run left them. */
  detach<T>(record: T): T;
}

/**
 * The run's code was about to do something to a shared module that could not be hidden from other runs. Nothing of the
 * activation counts. Drop the execution and replay the run: it then gets its own copy of that module.
 */
export class RerunError extends Error {
  override readonly name = 'RerunError';

  constructor() {
    super('The run needs its own copy of a module that it has shared so far.');
  }
}
