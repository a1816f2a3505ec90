import { withReason } from '../../access/acting';
import type { Connection } from '../../access/connection';

/** The ways to put a deadline or an abort signal on a client's calls. Each forwards to the client's connection. */
export abstract class BaseClient {
  abstract readonly connection: Connection;

  /** Calls made in `fn` reject with a `ServiceError` of code 4 once `deadline` has passed. */
  withDeadline<R>(deadline: number | Date, fn: () => Promise<R>): Promise<R> {
    return this.connection.withDeadline(deadline, fn);
  }

  /** Calls made in `fn` reject with a `ServiceError` of code 1 once `signal` aborts. */
  withAbortSignal<R>(signal: AbortSignal, fn: () => Promise<R>): Promise<R> {
    return this.connection.withAbortSignal(signal, fn);
  }

  /** The audit log gives `reason` for the actions taken in `fn`, unless they name one of their own. */
  withReason<R>(reason: string, fn: () => Promise<R>): Promise<R> {
    return withReason(reason, fn);
  }

  /** Only runs `fn`: NATS has no gRPC metadata. */
  withMetadata<R>(metadata: Record<string, unknown>, fn: () => Promise<R>): Promise<R> {
    return this.connection.withMetadata(metadata, fn);
  }
}
