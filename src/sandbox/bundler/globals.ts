import { AsyncLocalStorage } from 'node:async_hooks';
import assert from 'node:assert';
import { formatWithOptions } from 'node:util';
import { ambient } from '../../base/ambient';
import { DeterminismViolationError } from '../../base/errors';
import { currentRun, currentScope, maybeCurrentRun } from '../execution/context';
import type { LiveRun } from '../execution/live-run';
import { output } from '../execution/outputs';
import { ABSENT_GLOBALS } from './absent-globals';

// What bundled code sees in place of the host's globals, which are never changed. One set serves every run, since each
// function finds the current run when it is called.

function now(): number {
  const run = maybeCurrentRun();
  if (!run) return Date.now();
  return run.isInSideEffect ? run.host.clock.now() : run.activation.atMs;
}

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

export const WORKFLOW_GLOBALS: Readonly<Record<string, unknown>> = {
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

const sharedGlobal: object = Object.create(globalThis, Object.getOwnPropertyDescriptors(WORKFLOW_GLOBALS));

/** A run's own `globalThis`: what it sets there, no other run sees. */
export function createGlobalObject(): object {
  return Object.create(sharedGlobal);
}
