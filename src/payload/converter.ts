import { type Clock, holding } from '../base/clock';
import { ValueError } from '../base/errors';
import { MAX_LIST_BYTES, MAX_LIST_LENGTH } from '../base/limits';
import { show } from '../base/show';
import { type Payload, sizeOf, type StoredFailure, type StoredPayload, type StoredPayloadMap } from '../model/values';
import { type PayloadCodec, runCodecs } from './codec';
import { DefaultFailureConverter, defaultFailureConverter, type FailureConverter } from './failure-converter';
import { loadExport } from './load-export';
import { mapPayloads } from './map-payloads';
import { defaultPayloadConverter, mapValues, type PayloadConverter } from './payload-converter';
import { compact, isBytes, loadValue, storeValue, toPayload } from './stored';

export { toPayload };

interface ConverterParts {
  /** `defaultPayloadConverter` by default. */
  payloadConverter?: PayloadConverter;
  /** `defaultFailureConverter` by default. */
  failureConverter?: FailureConverter;
  /** Run in this order to encode, and in reverse to decode. Codecs never see ids, headers or search attributes. */
  payloadCodecs?: PayloadCodec[];
}

/** How values and errors are stored. All clients and workers of a workflow must use the same data converter. */
export interface DataConverter extends ConverterParts {
  /** A JavaScript or TypeScript module that exports `payloadConverter`. */
  payloadConverterPath?: string;
  /** A JavaScript or TypeScript module that exports `failureConverter`. */
  failureConverterPath?: string;
}

/**
 * The engine calls payload converters, failure converters and codecs only through this class. A `path` parameter names
 * the value in error messages.
 */
export class Converter {
  readonly payloadConverter: PayloadConverter;
  readonly failureConverter: FailureConverter;
  readonly payloadCodecs: readonly PayloadCodec[];
  readonly hasCodecs: boolean;

  constructor(
    options: ConverterParts = {},
    /** A time-skipping clock is kept from skipping while codecs run. */
    private readonly clock?: Clock,
  ) {
    this.payloadConverter = options.payloadConverter ?? defaultPayloadConverter;
    this.failureConverter = options.failureConverter ?? defaultFailureConverter;
    this.payloadCodecs = [...(options.payloadCodecs ?? [])];
    this.hasCodecs = this.payloadCodecs.length > 0;
  }

  toStored(value: unknown, path: string): StoredPayload {
    return storeValue(this.payloadConverter, value, path);
  }

  fromStored<T = unknown>(payload: StoredPayload | undefined): T {
    return loadValue(this.payloadConverter, payload);
  }

  toStoredList(values: readonly unknown[], path: string): StoredPayload[] {
    if (!Array.isArray(values)) throw new TypeError(`${path} must be an array, but is ${show(values)}.`);
    if (values.length > MAX_LIST_LENGTH) {
      throw new ValueError(
        `${path} has ${values.length} values, over the limit of ${MAX_LIST_LENGTH}. Pass them as one array.`,
      );
    }
    const list: StoredPayload[] = [];
    let bytes = 0;
    for (let index = 0; index < values.length; index++) {
      list.push(this.toStored(values[index], `${path}[${index}]`));
      checkTotal((bytes += sizeOf(list[index])), path);
    }
    return list;
  }

  fromStoredList(list: StoredPayload[] | undefined): unknown[] {
    return list?.map((payload) => this.fromStored(payload)) ?? [];
  }

  toStoredMap(values: Record<string, unknown> | undefined, path: string): StoredPayloadMap | undefined {
    if (values === undefined || values === null) return undefined;
    if (typeof values !== 'object' || Symbol.iterator in values) {
      throw new TypeError(`${path} must be a plain object, but is ${show(values)}.`);
    }
    let bytes = 0;
    return mapValues(values, (value, key) => {
      const stored = this.toStored(value, `${path}.${key}`);
      checkTotal((bytes += sizeOf(stored)), path);
      return stored;
    });
  }

  fromStoredMap(map: StoredPayloadMap | undefined): Record<string, unknown> | undefined {
    return map ? mapValues(map, (payload) => this.fromStored(payload)) : undefined;
  }

  /** Never throws, because a failure that is not recorded would leave its run waiting. */
  toFailure(error: unknown): StoredFailure {
    try {
      const failure = this.failureConverter.errorToFailure(error, this.payloadConverter);
      return typeof failure?.message === 'string' ? failure : this.toFailureByDefault(error);
    } catch {
      return this.toFailureByDefault(error);
    }
  }

  fromFailure(failure: StoredFailure): Error {
    return this.failureConverter.failureToError(failure, this.payloadConverter);
  }

  /** Runs the codecs over a copy of a record; see `mapPayloads` for which members they reach. */
  encode<T>(holder: T): Promise<T> {
    return this.hasCodecs ? this.transform(holder, 'encode') : Promise.resolve(holder);
  }

  decode<T>(holder: T): Promise<T> {
    return this.hasCodecs ? this.transform(holder, 'decode') : Promise.resolve(holder);
  }

  private toFailureByDefault(error: unknown): StoredFailure {
    try {
      // The custom converter that failed may have been moving messages into payloads for codecs to encrypt, so the
      // fallback does the same whenever there are codecs.
      const fallback = new DefaultFailureConverter({ encodeCommonAttributes: this.hasCodecs });
      return fallback.errorToFailure(error, defaultPayloadConverter);
    } catch {
      return { message: 'A value was thrown that could not be read', applicationFailureInfo: { type: 'Error' } };
    }
  }

  private async transform<T>(holder: T, direction: keyof PayloadCodec): Promise<T> {
    const found: Payload[] = [];
    const copy = mapPayloads(holder, (stored) => {
      // Codecs get copies, since some codecs change the payloads that they are given.
      found.push(isBytes(stored) ? toPayload(stored) : { ...stored, metadata: { ...stored.metadata } });
      return stored;
    });
    if (found.length === 0) return copy;
    const payloads = await holding(this.clock, runCodecs(this.payloadCodecs, direction, found));
    // Bare bytes are read without the custom payload converter. So if there is one, only a payload that was bare bytes
    // may be compacted to bare bytes again.
    const isDefault = this.payloadConverter === defaultPayloadConverter;
    let next = 0;
    return mapPayloads(copy, (stored) => (isDefault || isBytes(stored) ? compact(payloads[next++]) : payloads[next++]));
  }
}

function checkTotal(bytes: number, path: string): void {
  if (bytes <= MAX_LIST_BYTES) return;
  throw new ValueError(
    `Cannot store ${path}: its values are over the limit of ${MAX_LIST_BYTES / 2 ** 20} MiB in all. Keep the data elsewhere and pass a reference to it.`,
  );
}

export const defaultConverter: Converter = new Converter();

const OPTIONS = [
  'payloadConverter',
  'payloadConverterPath',
  'failureConverter',
  'failureConverterPath',
  'payloadCodecs',
];

/** Checks a user's `dataConverter` option and loads the modules that it names. */
export function loadConverter(options?: DataConverter, clock?: Clock): Converter {
  if (options === undefined || options === null) return defaultConverter;
  if (options instanceof Converter) return options;
  const unknown = Object.keys(options).find((key) => !OPTIONS.includes(key));
  if (unknown !== undefined) {
    throw new ValueError(`dataConverter has no option ${show(unknown)}. Its options are ${OPTIONS.join(', ')}.`);
  }
  const payloadCodecs = options.payloadCodecs ?? [];
  if (!Array.isArray(payloadCodecs)) throw new ValueError('dataConverter.payloadCodecs must be an array of codecs.');
  payloadCodecs.forEach((codec, index) => checkMethods(codec, `payloadCodecs[${index}]`, ['encode', 'decode']));
  return new Converter(
    {
      payloadConverter: loadPart(options, 'payloadConverter', ['toPayload', 'fromPayload']),
      failureConverter: loadPart(options, 'failureConverter', ['errorToFailure', 'failureToError']),
      payloadCodecs,
    },
    clock,
  );
}

function loadPart<K extends 'payloadConverter' | 'failureConverter'>(
  options: DataConverter,
  name: K,
  methods: string[],
): DataConverter[K] {
  const path = options[`${name}Path`];
  if (path && options[name]) throw new ValueError(`dataConverter has both ${name} and ${name}Path. Keep one.`);
  const part = path ? loadExport(path, name) : options[name];
  if (part !== undefined) checkMethods(part, name, methods);
  return part as DataConverter[K];
}

function checkMethods(part: unknown, name: string, methods: string[]): void {
  if (methods.every((method) => typeof (part as Record<string, unknown> | null)?.[method] === 'function')) return;
  throw new ValueError(`dataConverter's ${name} must be an object with the methods ${methods.join(' and ')}.`);
}
