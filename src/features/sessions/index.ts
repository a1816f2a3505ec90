import { LANE_READER } from '../../engine/lanes';
import type { Feature } from '../../node/feature';
import type { SessionRequest } from './request';
import { SessionHost } from './session-host';

/**
 * A session is an activity that runs for as long as the session lasts. Its worker reads a private lane, to which the
 * workflow sends the session's other activities.
 */
export const sessions: Feature = {
  activities: {
    [LANE_READER]: (host, context, request: SessionRequest) => new SessionHost(host, context, request).run(),
  },
};
