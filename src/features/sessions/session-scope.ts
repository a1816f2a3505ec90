import type { ActivitySettings } from '../../engine/events';
import { ApplicationFailure } from '../../model/failures';
import { type ActivityRouter, CancellationScope } from '../../sandbox/execution/cancellation-scope';

/** A session as its workflow sees it: the activities that are open in it, and whether it has failed. */
export class SessionScope implements ActivityRouter {
  readonly scope = new CancellationScope();
  private readonly open = new Set<(failure: Error) => void>();
  private failure: Error | undefined;
  private isClosing = false;

  constructor(
    private readonly id: string,
    readonly taskQueue: string,
    private readonly release: () => void,
  ) {
    this.scope.activityRouter = this;
  }

  takes({ local, session, taskQueue = this.taskQueue }: ActivitySettings): boolean {
    return !local && !session && taskQueue === this.taskQueue;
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
