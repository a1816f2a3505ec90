// Small names of Temporal's `@temporalio/common` that converters, interceptors and their callers use.
import { type Duration, toMs } from '../../base/duration';
import { nameOf, type Workflow } from '../../model/definitions';
import { defaultFailureConverter, type FailureConverter } from '../../payload/failure-converter';
import type { PayloadCodec } from '../../payload/codec';
import { defaultPayloadConverter, mapValues, type PayloadConverter } from '../../payload/payload-converter';
import { encode } from './lib/encoding';

export { decode as str, encode as u8 } from './lib/encoding';

/** A data converter with all three of its parts as objects. */
export interface LoadedDataConverter {
  payloadConverter: PayloadConverter;
  failureConverter: FailureConverter;
  payloadCodecs: PayloadCodec[];
}

/** What is used without a `dataConverter`: the default converters, and no codec. */
export const defaultDataConverter: LoadedDataConverter = {
  payloadConverter: defaultPayloadConverter,
  failureConverter: defaultFailureConverter,
  payloadCodecs: [],
};

/** The names of Temporal's encodings. The default converter reads the first three. */
export const encodingTypes = {
  METADATA_ENCODING_NULL: 'binary/null',
  METADATA_ENCODING_RAW: 'binary/plain',
  METADATA_ENCODING_JSON: 'json/plain',
  METADATA_ENCODING_PROTOBUF_JSON: 'json/protobuf',
  METADATA_ENCODING_PROTOBUF: 'binary/protobuf',
} as const;
/** The name of one of Temporal's encodings. */
export type EncodingType = (typeof encodingTypes)[keyof typeof encodingTypes];

/** The same names as bytes, for a payload's metadata. */
export const encodingKeys: Record<keyof typeof encodingTypes, Uint8Array> = mapValues(encodingTypes, (name) =>
  encode(name),
);

/** The metadata key under which a protobuf converter of your own can name a payload's message type. */
export const METADATA_MESSAGE_TYPE_KEY = 'messageType';

/** A duration as text. It is checked when it is used. */
export type StringValue = string;

/** Converts a duration to milliseconds, and passes `undefined` through. */
export function msOptionalToNumber(duration: Duration | undefined): number | undefined {
  return duration === undefined ? undefined : toMs(duration);
}

/** The message of an error, or a string itself. */
export function errorMessage(error: unknown): string | undefined {
  const message = typeof error === 'string' ? error : (error as Error | undefined)?.message;
  return typeof message === 'string' ? message : undefined;
}

/** The `code` of an error such as Node's, if that is a string. */
export function errorCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

/** The workflow type that a function stands for, or a string itself. */
export function extractWorkflowType(workflow: string | Workflow): string {
  return nameOf(workflow);
}
