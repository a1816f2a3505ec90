import type { Payload } from '../model/values';
import { RAW_PAYLOAD } from './metadata';
import { defaultPayloadConverter, type PayloadConverter } from './payload-converter';

/** A value that is a payload already. Converters pass it on as it is, and codecs still encode it. */
export class RawValue<T = unknown> {
  constructor(value: T, converter: Pick<PayloadConverter, 'toPayload'> = defaultPayloadConverter) {
    Object.defineProperty(this, RAW_PAYLOAD, { value: converter.toPayload(value) });
  }

  static fromPayload(payload: Payload): RawValue {
    return new RawValue(undefined, { toPayload: () => payload });
  }

  get payload(): Payload {
    return Reflect.get(this, RAW_PAYLOAD) as Payload;
  }
}
