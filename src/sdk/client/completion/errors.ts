import { brand } from '../../../base/brand';

/** The attempt has ended or timed out, its run has closed, or there never was one. */
export class ActivityNotFoundError extends Error {}
brand(ActivityNotFoundError, 'ActivityNotFoundError');

/** The call cannot be carried out, for a reason other than that the activity is gone. */
export class ActivityCompletionError extends Error {}
brand(ActivityCompletionError, 'ActivityCompletionError');

/** Thrown by `heartbeat` when the workflow has asked the activity to stop. */
export class ActivityCancelledError extends Error {}
brand(ActivityCancelledError, 'ActivityCancelledError');
