import type { Feature } from '../node/feature';
import { entities } from './entities';
import { hooks } from './hooks';
import { schedules } from './schedules';
import { sessions } from './sessions';
import { streams } from './streams';

/** The one place where features are registered. The public entries hand this list to the core, which imports none. */
export const FEATURES: readonly Feature[] = [hooks, streams, entities, sessions, schedules];
