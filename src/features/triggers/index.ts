import type { Feature } from '../../node/feature';
import { TriggerService } from './service';

/** A trigger turns the messages of a user's own stream into starts and signals. */
export const triggers: Feature = {
  serve: (host) => new TriggerService(host),
};
