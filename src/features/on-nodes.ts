import type { Feature } from '../node/feature';
import { FEATURES, withOneShape } from './index';
import { sessions } from './sessions';
import { activityStreams } from './streams/from-activity';
import { triggers } from './triggers';

/** Every feature, with the parts that only a node runs: activities and services. No client loads those. */
export const NODE_FEATURES: readonly Feature[] = withOneShape([...FEATURES, activityStreams, sessions, triggers]);
