import type { ActivitySettings } from '../../engine/events';
import { ApplicationFailure } from '../../model/failures';
import { CancellationScope } from '../../sandbox/execution/cancellation-scope';

const sessions = new WeakMap<CancellationScope, SessionScope>();

/** The session that an activity scheduled in this scope belongs to, if any. */
export function sessionFor(scope: CancellationScope, settings: ActivitySettings): SessionScope | undefined {
  if (settings.local || settings.session) return undefined;
  for (let around: CancellationScope | undefined = scope; around; around = around.parent) {
    const session = sessions.get(around);
    if (session && session.taskQueue === (settings.taskQueue ?? session.taskQueue)) return session;
  }
  return undefined;
}

/** A session as its workflow sees it: the activities that are open in it, and whether it still stands. */
export class SessionScope {
  readonly scope = new CancellationScope();
  private readonly open = new Set<(failure: Error) => void>();
  private failure: Error | undefined;
  private isClosing = false;

  constructor(
    private readonly id: string,
    readonly taskQueue: string,
    private readonly release: () => void,
  ) {
    sessions.set(this.scope, this);
  }

  schedule(settings: ActivitySettings, emit: (settings: ActivitySettings) => Promise<unknown>): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.failure) throw this.failure;
      const scope = new CancellationScope();
      const abort = (failure: Error): void => {
        reject(failure);
        scope.cancel();
      };
      this.open.add(abort);
      void scope
        .run(() => emit({ ...settings, taskQueue: this.taskQueue, session: this.id }))
        .then(resolve, reject)
        .then(() => {
          this.open.delete(abort);
          if (this.isClosing) this.close();
        });
    });
  }

  fail(reason: string, cause?: Error): void {
    if (this.failure) return;
    this.failure = ApplicationFailure.create({ message: reason, type: 'SessionFailed', cause });
    for (const abort of this.open) abort(this.failure);
  }

  /** Frees the worker, once the activities that nobody awaited have ended too. */
  close(): void {
    this.isClosing = true;
    if (this.open.size > 0) return;
    this.fail('The session has ended. Await its activities inside withSession().');
    this.release();
  }
}
