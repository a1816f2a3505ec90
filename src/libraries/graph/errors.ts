import type { ErrorData } from '../../sdk/graph-jobs/job/protocol';

/** A job has failed, or cannot be started, found or waited for. Its fields are those that HotMesh's callers read. */
export class JobError extends Error {
  override readonly name = 'JobError';
  /** The failure's own, or 404 for no such job, 409 for one that exists or has ended, and 504 for a timeout. */
  readonly code: number;

  constructor(
    readonly job_id: string,
    readonly error: ErrorData,
    options?: ErrorOptions,
  ) {
    super(error.message, options);
    this.code = error.code;
  }
}
