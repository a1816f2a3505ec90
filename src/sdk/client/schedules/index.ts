export * from '../../../features/schedules/spec-types';
export { ScheduleOverlapPolicy } from '../../../features/schedules/state';
export { ScheduleAlreadyRunning, ScheduleNotFoundError } from './errors';
export { ScheduleClient, type ScheduleClientOptions } from './schedule-client';
export type * from './types';
