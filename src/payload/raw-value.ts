import type { Payload } from '../model/values';
import { RAW_PAYLOAD } from './metadata';
import { defaultPayloadConverter, type PayloadConverter } from './payload-converter';

/** A value that is a payload already. Converters pass it on as it is, and codecs still encode it. */
export class RawValue<T = unknown> {
  readonly payload: Payload;

  /** Converts `value` now, by default with `defaultPayloadConverter`. */
  constructor(value: T, converter: Pick<PayloadConverter, 'toPayload'> = defaultPayloadConverter) {
    this.payload = converter.toPayload(value);
    Object.defineProperty(this, RAW_PAYLOAD, { value: this.payload });
  }

  /** Wraps a payload without converting it. */
  static fromPayload(payload: Payload): RawValue {
    return new RawValue(undefined, { toPayload: () => payload });
  }
}
