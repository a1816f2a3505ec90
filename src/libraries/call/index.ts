// Durable calls of functions by topic, with a cache, records and cron. After HotMesh's Virtual and Pluck.
export { Calls } from './calls';
export { once } from './once';
export { CallTimeoutError } from './timeout';
export type {
  CallOptions,
  CallRecord,
  CallRecordPage,
  ConnectedFunction,
  ConnectOptions,
  CronOptions,
  StartCallOptions,
} from './types';
