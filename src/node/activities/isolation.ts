import type { Cancel } from '../../base/clock';

/** The processes or threads in which some of a worker's activities run. There are fewer of them than slots. */
export interface ActivityIsolation {
  covers(activityType: string): boolean;
  readonly hasRoom: boolean;
  /** Whether `reserve` would not have to wait, not even for one to start. */
  readonly isReady: boolean;
  /**
   * Resolves once one is free and has loaded its code, so that neither wait counts against an attempt's timeouts. The
   * result gives it up again, and is unset if none was free within `maxWaitMs`.
   */
  reserve(maxWaitMs?: number): Promise<Cancel | undefined>;
}
