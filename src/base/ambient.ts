import { AsyncLocalStorage } from 'node:async_hooks';
import type { WaitLimit } from './wait-limit';

/** What the code that is running now belongs to: a workflow's scope, or an activity's attempt. */
export interface Ambient {
  /** Set in workflow code. The sandbox gives it its type. */
  readonly liveRun?: object;
  readonly activityContext?: unknown;
  /** Set in a bundle's `"use step"` functions, which have their own copies of the user's classes. */
  readonly classes?: object;
  /**
   * The deadline or abort signal of a client's calls. An `AsyncLocalStorage` of its own would add to the cost of every
   * promise in the process.
   */
  limit?: { current: WaitLimit | undefined };
  /** Who a client's calls are made for, and why. `access/acting.ts` gives it its type. */
  actor?: { current: object | undefined };
  /** The connections that `withApiKey` has chosen. `access/api-keys.ts` gives them their type. */
  logins?: ReadonlyMap<object, object>;
}

const SHARED = Symbol.for('jetmesh.ambient');

/**
 * Workflows and activities share one `AsyncLocalStorage`, since each one slows every promise of the process. It is kept
 * under a global symbol, so that a second copy of the package, imported by users' code, finds the same run.
 */
export const ambient = ((globalThis as Record<symbol, unknown>)[SHARED] ??=
  new AsyncLocalStorage()) as AsyncLocalStorage<Ambient>;
