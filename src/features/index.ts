import type { Feature } from '../node/feature';
import { closedRuns } from './closed-runs';
import { entities } from './entities';
import { hooks } from './hooks';
import { schedules } from './schedules';
import { streams } from './streams';

/**
 * The features that clients and nodes both need. `on-nodes.ts` adds the rest. The public entries hand these lists to the
 * core, which imports no feature.
 */
export const FEATURES: readonly Feature[] = withOneShape([hooks, streams, entities, schedules, closedRuns]);

/** The core looks at every feature for every event, which V8 does far faster if all have the same members. */
export function withOneShape(features: Feature[]): Feature[] {
  const names = [...new Set(features.flatMap(Object.keys))] as (keyof Feature)[];
  return features.map((feature) => Object.fromEntries(names.map((name) => [name, feature[name]])));
}
