/** The argument of a session's activity. */
export interface SessionRequest {
  sessionId: string;
  slots: number;
}
