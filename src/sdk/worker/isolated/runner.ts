import type { Logger } from '../../../base/logger';
import { ApplicationFailure } from '../../../model/failures';
import type { IsolationPlan } from './options';
import type { FromRunner, Loaded, Setup, ToRunner } from './protocol';
import { startProcess, startThread, type Transport } from './transport';

const LOAD_TIMEOUT_MS = 60_000;

/** Hears a runner for the length of one attempt. */
export interface RunnerListener {
  onMessage(message: FromRunner): void;
  onCrash(failure: ApplicationFailure): void;
}

/** One process or thread that has the activities' module loaded, as its worker sees it. */
export class Runner {
  /** Rejects with the cause if the module cannot be loaded. */
  readonly loaded: Promise<Loaded>;
  readonly exited: Promise<void>;
  /** Whether it may be given another attempt. */
  isSound = true;
  listener: RunnerListener | undefined;
  private readonly transport: Transport;
  private isKilled = false;
  private onLoaded!: (loaded: Loaded) => void;

  constructor(
    private readonly plan: IsolationPlan,
    setup: Setup,
    private readonly logger: Logger,
  ) {
    let noteExit!: () => void;
    this.exited = new Promise((resolve) => (noteExit = resolve));
    // This can throw, as when memory is short, so it comes before the timer.
    this.transport = (plan.mode === 'thread' ? startThread : startProcess)(plan.maxHeapMb, {
      onMessage: (message) => this.receive(message),
      onExit: (how) => {
        this.crash(how);
        noteExit();
      },
    });
    this.loaded = new Promise((resolve, reject) => {
      const timer = setTimeout(() => this.crash(`did not load ${plan.path} in ${LOAD_TIMEOUT_MS} ms`), LOAD_TIMEOUT_MS);
      this.onLoaded = (loaded) => {
        clearTimeout(timer);
        this.listener = undefined;
        resolve(loaded);
      };
      const onCrash = (failure: ApplicationFailure): void => {
        clearTimeout(timer);
        reject(failure);
      };
      this.listener = { onMessage: () => {}, onCrash };
      timer.unref();
    });
    this.send({ kind: 'load', setup });
  }

  send(message: ToRunner): void {
    this.transport.send(message);
  }

  kill(): void {
    if (this.isKilled) return;
    this.isKilled = true;
    this.isSound = false;
    this.transport.kill();
  }

  private receive(message: FromRunner): void {
    if (message.kind === 'loaded') this.onLoaded(message);
    else if (message.kind === 'fatal') this.crash(message.reason, message.stack);
    else if (message.kind === 'strayError') {
      const { activityType, stack } = message;
      this.logger.error('An isolated activity left work running, which has thrown.', { activityType, stack });
      this.isSound = false;
      if (!this.listener) this.kill();
    } else if (this.listener) this.listener.onMessage(message);
    else if (message.kind === 'log') this.logger.log(message.level, message.message, message.meta);
  }

  private crash(how: string, stack?: string): void {
    const { listener } = this;
    const failure = ApplicationFailure.retryable(`The activity's ${this.plan.mode} ${how}`, 'IsolatedActivityCrash');
    if (stack) failure.stack = stack;
    this.listener = undefined;
    if (listener) listener.onCrash(failure);
    else if (!this.isKilled) this.logger.warn(`An idle ${this.plan.mode} for isolated activities ${how}`, { stack });
    this.kill();
  }
}
