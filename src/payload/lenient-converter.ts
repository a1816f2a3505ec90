import type { StoredFailure, StoredPayload } from '../model/values';
import { Converter, toPayload } from './converter';
import { Unread } from './json-views';

/** Gives `Unread` for a payload that it cannot decode, such as one that a codec has hidden, in place of throwing. */
export class LenientConverter extends Converter {
  /** Set if its codecs only wrap those of another converter. */
  writesAs: Converter | undefined;

  override fromStored<T = unknown>(stored: StoredPayload | undefined): T {
    try {
      return super.fromStored(stored);
    } catch {
      return new Unread(toPayload(stored!)) as T;
    }
  }

  override fromFailure(failure: StoredFailure): Error {
    const error = this.failureConverter.failureToError(failure, {
      toPayload: (value) => this.payloadConverter.toPayload(value),
      fromPayload: (payload) => this.fromStored(payload),
    });
    this.markUnread(failure, error);
    return error;
  }

  private markUnread(stored: StoredFailure | undefined, error: unknown): void {
    if (!stored || !error) return;
    const hidden = this.fromStored(stored.encodedAttributes);
    if (hidden instanceof Unread) Object.assign(error, { encodedAttributes: hidden });
    this.markUnread(stored.cause, (error as Error).cause);
    stored.errors?.forEach((member, index) => this.markUnread(member, (error as AggregateError).errors?.[index]));
  }
}
