import type { Feature } from '../node/feature';
import { closedRuns } from './closed-runs';
import { entities } from './entities';
import { hooks } from './hooks';
import { schedules } from './schedules';
import { sessions } from './sessions';
import { streams } from './streams';
import { triggers } from './triggers';

/** The one place where features are registered. The public entries hand this list to the core, which imports none. */
export const FEATURES: readonly Feature[] = withOneShape([
  hooks,
  streams,
  entities,
  sessions,
  schedules,
  closedRuns,
  triggers,
]);

/** The core looks at every feature for every event, which V8 does far faster if all have the same members. */
function withOneShape(features: Feature[]): Feature[] {
  const names = [...new Set(features.flatMap(Object.keys))] as (keyof Feature)[];
  return features.map((feature) => Object.fromEntries(names.map((name) => [name, feature[name]])));
}
