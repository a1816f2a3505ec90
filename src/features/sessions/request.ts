/**
 * A session is an activity of this type, which runs for as long as the session lasts. Its worker takes the tasks of
 * the session's own lane. That lane has no consumer, so nothing is left behind when the session or the worker ends.
 */
export const SESSION_ACTIVITY = '__session';

export type SessionLane = `session-${string}`;

export function sessionLane(sessionId: string): SessionLane {
  return `session-${sessionId}`;
}

/** The argument of a session's activity. */
export interface SessionRequest {
  sessionId: string;
  slots: number;
}
