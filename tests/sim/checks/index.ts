import { activitiesRecordedOnce, storeThenAct } from './activities';
import { bugsPause, natsHoldsAllState, nothingLeft, oneHistory, timersNeverEarly, waitingIsFree } from './runs';
import { acceptedMeansStored, order } from './messages';
import { endedForGood, entityChangedOnce, threadsRunOnce } from './entities';
import { resetOnce, scheduleFiresOnce } from './features';
import { jobsFollowTheirGraph } from './graphs';
import { hookMessagesOnce } from './hooks';
import { operatorsAreObeyed } from './operators';
import { noStuckRun } from './progress';
import { streamsAreWhole } from './streams';
import { throttlesHold } from './throttles';
import { migrationsHold } from './versions';

export type { Check, Hook } from './check';

export const checks = {
  'G1 Accepted means stored': acceptedMeansStored,
  'G2 One history': oneHistory,
  'G3 Store, then act': storeThenAct,
  'G4 Activities run at least once, and their result is recorded once': activitiesRecordedOnce,
  'G5 No stuck run': noStuckRun,
  'G6 Timers never fire early': timersNeverEarly,
  'G7 Order': order,
  'G8 A bug pauses a run': bugsPause,
  'G9 NATS holds all state': natsHoldsAllState,
  'G10 Waiting is free': waitingIsFree,
  'A schedule fires once for each time': scheduleFiresOnce,
  'A reset takes effect once, and loses no signal': resetOnce,
  'A migrated run goes on with its new code': migrationsHold,
  'A token has one holder, and its messages are read once, in order': hookMessagesOnce,
  'An entity is what its journal makes it, and a change is made once': entityChangedOnce,
  'A thread runs once, and its run waits for it': threadsRunOnce,
  'Descendants end with their ancestor, and a deletion is finished': endedForGood,
  'A stream has all that was written, once and in order': streamsAreWhole,
  'A job does what its graph says': jobsFollowTheirGraph,
  'Throttles hold': throttlesHold,
  'A pause holds, and an operator is told what a command did': operatorsAreObeyed,
  'After retention nothing is left': nothingLeft,
};
