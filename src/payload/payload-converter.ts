import { types } from 'node:util';
import { PayloadConverterError, ValueError } from '../base/errors';
import { MAX_PAYLOAD_BYTES } from '../base/limits';
import { messageOf, show } from '../base/show';
import { isSurelyOver } from '../base/size';
import { parseStoredJson } from '../base/value-limit';
import type { Payload } from '../model/values';
import { tooLarge } from './flatten';
import { dataOf, encodingOf, payloadOf, rawPayloadOf } from './metadata';
import { MSGPACK_ENCODING, packValue, unpackValue } from './msgpack';

/** Turns values into payloads and back. Workflow code calls it too, so it must be synchronous and deterministic. */
export interface PayloadConverter {
  toPayload<T>(value: T): Payload;
  fromPayload<T>(payload: Payload): T;
}

/** One format within a {@link CompositePayloadConverter}. */
export interface PayloadConverterWithEncoding {
  /** The name that its payloads carry in their metadata, by which it is chosen to read them. */
  readonly encodingType: string;
  /** Returns `undefined` to leave the value to the next converter. */
  toPayload<T>(value: T): Payload | undefined;
  fromPayload<T>(payload: Payload): T;
}

/** Writes with the first converter that takes the value, and reads with the one that the payload names. */
export class CompositePayloadConverter implements PayloadConverter {
  readonly converters: PayloadConverterWithEncoding[];
  readonly converterByEncoding: Map<string, PayloadConverterWithEncoding>;

  constructor(...converters: PayloadConverterWithEncoding[]) {
    if (converters.length === 0)
      throw new PayloadConverterError('CompositePayloadConverter needs at least one converter.');
    this.converters = converters;
    this.converterByEncoding = new Map(converters.map((converter) => [converter.encodingType, converter]));
  }

  toPayload<T>(value: T): Payload {
    const raw = rawPayloadOf(value);
    if (raw) return raw;
    for (const converter of this.converters) {
      const payload = converter.toPayload(value);
      if (payload !== undefined) return payload;
    }
    throw new ValueError(`None of the converters (${this.encodings()}) takes ${show(value)}. Add one that does.`);
  }

  fromPayload<T>(payload: Payload): T {
    const encoding = encodingOf(payload);
    if (encoding === undefined) throw new ValueError('Cannot read a payload whose metadata names no encoding.');
    const converter = this.converterByEncoding.get(encoding);
    if (converter) return converter.fromPayload(payload);
    throw new ValueError(
      `Unknown encoding ${show(encoding)}: this converter reads ${this.encodings()}. A payload codec or converter ` +
        'is probably missing: give every client and worker the same dataConverter.',
    );
  }

  private encodings(): string {
    return [...this.converterByEncoding.keys()].join(', ');
  }
}

/** Takes `undefined` alone, and stores it as `binary/null`. */
export class UndefinedPayloadConverter implements PayloadConverterWithEncoding {
  readonly encodingType: string = 'binary/null';

  toPayload(value: unknown): Payload | undefined {
    return value === undefined ? payloadOf(this.encodingType) : undefined;
  }

  fromPayload<T>(_payload: Payload): T {
    return undefined as T;
  }
}

/** Takes a `Uint8Array` alone, and stores its bytes as `binary/plain`. */
export class BinaryPayloadConverter implements PayloadConverterWithEncoding {
  readonly encodingType: string = 'binary/plain';

  toPayload(value: unknown): Payload | undefined {
    // A copy, since the caller may change its array before the payload is stored.
    return types.isUint8Array(value) ? payloadOf(this.encodingType, new Uint8Array(value)) : undefined;
  }

  fromPayload<T>(payload: Payload): T {
    return new Uint8Array(dataOf(payload)) as T;
  }
}

/** Takes whatever `JSON.stringify` does, and stores it as `json/plain`. A `Date` comes back as text. */
export class JsonPayloadConverter implements PayloadConverterWithEncoding {
  readonly encodingType: string = 'json/plain';

  toPayload(value: unknown): Payload | undefined {
    if (isSurelyOver(MAX_PAYLOAD_BYTES, value)) throw tooLarge('value');
    let json: string | undefined;
    try {
      json = JSON.stringify(value);
    } catch {
      return undefined; // A later converter may take what JSON cannot, such as a BigInt.
    }
    return json === undefined ? undefined : payloadOf(this.encodingType, Buffer.from(json));
  }

  fromPayload<T>(payload: Payload): T {
    try {
      return parseStoredJson(dataOf(payload).toString(), 'It') as T;
    } catch (error) {
      throw new PayloadConverterError(`Cannot read a ${this.encodingType} payload: ${messageOf(error)}`, error);
    }
  }
}

/** The default format. It takes every value or throws, so it belongs last among converters that write. */
export class MsgpackPayloadConverter implements PayloadConverterWithEncoding {
  readonly encodingType: string = MSGPACK_ENCODING;

  toPayload(value: unknown): Payload {
    return payloadOf(this.encodingType, packValue(value, 'value'));
  }

  fromPayload<T>(payload: Payload): T {
    return unpackValue(dataOf(payload));
  }
}

/** Writes MessagePack, and also reads Temporal's three default encodings. */
export class DefaultPayloadConverter extends CompositePayloadConverter {
  constructor() {
    super(
      new MsgpackPayloadConverter(),
      new UndefinedPayloadConverter(),
      new BinaryPayloadConverter(),
      new JsonPayloadConverter(),
    );
  }
}

/** The payload converter that is used unless `dataConverter` names another. */
export const defaultPayloadConverter: DefaultPayloadConverter = new DefaultPayloadConverter();

/** One payload for each value, or `undefined` when there are none. */
export function toPayloads(converter: PayloadConverter, ...values: unknown[]): Payload[] | undefined {
  return values.length === 0 ? undefined : values.map((value) => converter.toPayload(value));
}

/** One value for each payload, or an empty array when there are none. */
export function arrayFromPayloads(converter: PayloadConverter, payloads?: Payload[] | null): unknown[] {
  return payloads?.map((payload) => converter.fromPayload(payload)) ?? [];
}

/** The value at `index`, or `undefined` when there is no such payload. */
export function fromPayloadsAtIndex<T>(converter: PayloadConverter, index: number, payloads?: Payload[] | null): T {
  const payload = payloads?.[index];
  return (payload ? converter.fromPayload(payload) : undefined) as T;
}

/** Converts each value of an object, and keeps the keys. */
export function mapToPayloads<K extends string>(
  converter: PayloadConverter,
  map: Record<K, unknown>,
): Record<K, Payload> {
  return mapValues(map, (value) => converter.toPayload(value));
}

/** Reads each payload of an object, and keeps the keys. With no object it gives `undefined`. */
export function mapFromPayloads<K extends string, T = unknown>(
  converter: PayloadConverter,
  map?: Record<K, Payload> | null,
): Record<K, T> | undefined {
  return map ? mapValues(map, (payload) => converter.fromPayload<T>(payload)) : undefined;
}

export function mapValues<K extends string, A, B>(
  map: Record<K, A>,
  convert: (value: A, key: string) => B,
): Record<K, B> {
  return Object.fromEntries(Object.entries<A>(map).map(([key, value]) => [key, convert(value, key)])) as Record<K, B>;
}
