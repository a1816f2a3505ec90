export * from '../../schedule/spec-types';
export { ScheduleOverlapPolicy } from '../../schedule/state';
export { ScheduleAlreadyRunning, ScheduleNotFoundError } from './errors';
export { ScheduleClient, type ScheduleClientOptions } from './schedule-client';
export type * from './types';
