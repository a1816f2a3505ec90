import type { AccessFeature } from '../../access/feature-access';
import type { Access } from '../../access/sender';
import type { FeatureEffect } from '../../engine/effects';
import type { RunEvent } from '../../engine/events';
import type { Run } from '../../engine/head';
import type { OpenWork } from '../../engine/open-work';
import type { Mesh } from '../../storage/mesh';
import type { Background } from './background';

/** A run, with the means to send requests in its name. */
export interface RunAccess extends Access {
  readonly workflowId: string;
  readonly run: Run;
}

/** What the handler of an effect works with. */
export interface EffectScope {
  readonly access: Access;
  readonly workflowId: string;
  /** The revision of the head that was just committed. */
  readonly revision: number;
  readonly background: Background;
}

/** If it returns a promise, the effects after it wait for that. */
export type EffectHandler<E, Scope = EffectScope> = (effect: E, scope: Scope) => Promise<unknown> | void;

/** What a feature adds to the work of a run's owner. All of it must be safe to repeat. */
export interface DriverFeature extends AccessFeature {
  /** By kind, for the effects that the feature's rules give. */
  readonly handlers?: Record<FeatureEffect['kind'], EffectHandler<any>>;
  /** Called as an open run is loaded, with the events whose effects an earlier owner may not have performed. */
  afterLoad?(of: RunAccess, unsent: RunEvent[]): Promise<void> | undefined;
  /** The feature's part of a closed run's clean-up. It comes before the requests to children and other runs. */
  cleanUp?(of: RunAccess, events: RunEvent[], work: OpenWork): Promise<void> | undefined;
  /** Tells others that the run has ended. It comes after the requests to other runs, as telling the parent does. */
  reportEnd?(of: RunAccess): Promise<void> | undefined;
  /** Tells the world outside the mesh. It comes after the parent is told, which need not wait if it fails. */
  publishEnd?(of: RunAccess, events: RunEvent[]): Promise<void> | undefined;
  /** Removes what the feature keeps of a run whose retention is over. */
  expire?(mesh: Mesh, taskQueue: string, runId: string): Promise<void>;
}

export function runAccess({ mesh, sender, features, storeRetry }: Access, workflowId: string, run: Run): RunAccess {
  return { mesh, sender, features, storeRetry, workflowId, run };
}
