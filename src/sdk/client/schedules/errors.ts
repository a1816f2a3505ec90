import { brand } from '../../../base/brand';

/** A schedule with this id exists, so none was created. */
export class ScheduleAlreadyRunning extends Error {
  constructor(
    message: string,
    readonly scheduleId: string,
  ) {
    super(message);
  }
}
brand(ScheduleAlreadyRunning, 'ScheduleAlreadyRunning');

/** The schedule never existed, or has been deleted. */
export class ScheduleNotFoundError extends Error {
  constructor(
    message: string,
    readonly scheduleId: string,
  ) {
    super(message);
  }
}
brand(ScheduleNotFoundError, 'ScheduleNotFoundError');
