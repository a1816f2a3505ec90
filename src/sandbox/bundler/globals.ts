import { AsyncLocalStorage } from 'node:async_hooks';
import assert from 'node:assert';
import { formatWithOptions } from 'node:util';
import { ambient } from '../../base/ambient';
import { DeterminismViolationError } from '../../base/errors';
import { noteBody } from '../../payload/web-values';
import { currentRun, currentScope, maybeCurrentRun } from '../execution/context';
import type { LiveRun } from '../execution/live-run';
import { output } from '../execution/outputs';
import { ABSENT_GLOBALS } from './absent-globals';
import { clockReaders, now } from './clock-readers';
import { workflowCrypto } from './random-bytes';
import { replaceClass } from './replace-class';

// What bundled code sees in place of the host's globals, which are never changed. One set serves all runs of a format, since
// each function finds the current run when it is called.

/** This `Date` shares the host's prototype, so that `instanceof Date` holds both ways. */
const WorkflowDate = new Proxy(Date, {
  construct: (target, args, newTarget) =>
    Reflect.construct(target, args.length > 0 ? args : [now()], newTarget === WorkflowDate ? target : newTarget),
  apply: () => new Date(now()).toString(),
  get: (target, name) => (name === 'now' ? now : Reflect.get(target, name)),
}) as DateConstructor;

const WorkflowMath: Math = Object.create(Math, {
  random: { value: () => maybeCurrentRun()?.random.fraction() ?? Math.random() },
});

const timeouts = new WeakMap<LiveRun, Map<number, () => void>>();

function setDurableTimeout(callback: (...args: unknown[]) => void, delayMs = 0, ...args: unknown[]): number {
  const scope = currentScope('setTimeout()');
  const run = scope.liveRun;
  const pending = timeouts.get(run) ?? new Map<number, () => void>();
  timeouts.set(run, pending);
  const seq = run.nextSeq('timer');
  const fire = (): void => {
    pending.delete(seq);
    // Like code that awaits a result, the callback runs only after all of the activation's news is delivered.
    void Promise.resolve().then(() => ambient.run(scope, () => callback(...args)));
  };
  pending.set(seq, run.startTimer(Number(delayMs) || 0, fire, seq));
  return seq;
}

function clearDurableTimeout(handle: number): void {
  const pending = timeouts.get(currentRun('clearTimeout()'));
  pending?.get(handle)?.();
  pending?.delete(handle);
}

const workflowConsole = Object.fromEntries(
  (['log', 'info', 'warn', 'error', 'debug', 'trace'] as const).map((level) => [
    level,
    (...args: unknown[]): void => {
      const run = currentRun('console');
      if (run.isReplaying) return;
      const line = `[${run.started.spec.workflowType}(${run.workflowId})] ${formatWithOptions({}, ...args)}`;
      output(run, () => console[level]('%s', line));
    },
  ]),
);

function forbidden(name: string): () => never {
  return function () {
    throw new DeterminismViolationError(
      `${name} cannot be used in a workflow, since garbage collection differs on replay.`,
    );
  };
}

const COMMON = {
  ...Object.fromEntries(Object.keys(ABSENT_GLOBALS).map((name) => [name, undefined])),
  Date: WorkflowDate,
  Math: WorkflowMath,
  setTimeout: setDurableTimeout,
  clearTimeout: clearDurableTimeout,
  console: workflowConsole,
  WeakRef: forbidden('WeakRef'),
  FinalizationRegistry: forbidden('FinalizationRegistry'),
  AsyncLocalStorage,
  assert,
};

/** A run cannot wait for a body to be read, so these remember it, in case they are stored. */
const MESSAGES = {
  Request: replaceClass('Request', (create, args) => noteBody(create(args), args[1]?.body)),
  Response: replaceClass('Response', (create, args) => noteBody(create(args), args[0]), {
    json: (data: unknown, init?: ResponseInit) => noteBody(Response.json(data, init), JSON.stringify(data)),
  }),
};

export class Globals {
  /** The prototype of each run's `globalThis`. */
  readonly shared: object;

  constructor(readonly byName: Readonly<Record<string, unknown>>) {
    this.shared = Object.create(globalThis, Object.getOwnPropertyDescriptors(byName));
  }

  /** A run's own `globalThis`: what it sets there, no other run sees. */
  createObject(): object {
    return Object.create(this.shared);
  }
}

export const GLOBALS = new Globals({
  ...COMMON,
  ...clockReaders(setDurableTimeout),
  ...MESSAGES,
  crypto: workflowCrypto,
});

/** These may never change. A library that found no `crypto` drew from `Math.random()`, and must do so on replay. */
export const FORMAT_1_GLOBALS = new Globals(COMMON);
