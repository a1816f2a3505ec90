import { messageOf } from '../base/show';
import { ApplicationFailure } from '../model/failures';
import type { StoredPayload } from '../model/values';
import type { Converter } from './converter';
import { storeWithBodies } from './web-values';

/** Converts what an activity has returned. Only to read the body of a `Response` does it call `onReading` and wait. */
export function storeActivityResult(
  converter: Converter,
  result: unknown,
  onReading: () => AbortSignal | undefined,
): StoredPayload | Promise<StoredPayload> {
  try {
    const stored = storeWithBodies(() => converter.toStored(result, 'result'), onReading);
    return stored instanceof Promise ? stored.catch(failForGood) : stored;
  } catch (error) {
    return failForGood(error);
  }
}

/** A retry would do the activity's work again, to the same end. */
export function unstorableResult(error: unknown): ApplicationFailure {
  const message = `${messageOf(error)} The activity has done its work, so it is not retried.`;
  return ApplicationFailure.fromError(error, { message, nonRetryable: true });
}

function failForGood(error: unknown): never {
  throw unstorableResult(error);
}
