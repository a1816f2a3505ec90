export type { Duration } from '../model/duration';
export {
  CompleteAsyncError,
  DeterminismViolationError,
  IllegalStateError,
  NamespaceNotFoundError,
  PayloadConverterError,
  ValueError,
  WorkflowNotFoundError,
} from '../model/errors';
export {
  ActivityFailure,
  ApplicationFailure,
  ApplicationFailureCategory,
  type ApplicationFailureOptions,
  CancelledFailure,
  ChildWorkflowFailure,
  ensureApplicationFailure,
  ensureTemporalFailure,
  findCause,
  isCancellation,
  RetryState,
  rootCause,
  ServerFailure,
  TemporalFailure,
  TerminatedFailure,
  TimeoutFailure,
  TimeoutType,
  WorkflowExecutionAlreadyStartedError,
} from '../model/failures';
export type { Logger, LogLevel, LogMetadata } from '../model/logger';
export type { RetryPolicy } from '../model/retry';
export {
  defineSearchAttributeKey,
  type SearchAttributeKey,
  type SearchAttributePair,
  type SearchAttributes,
  SearchAttributeType,
  type SearchAttributeUpdatePair,
  type SearchAttributeValue,
  TypedSearchAttributes,
} from '../model/search-attributes';
export type { Payload, StoredFailure as ProtoFailure, WorkflowExecution } from '../model/values';
export type { PayloadCodec } from '../payload/codec';
export { AesGcmCodec, type AesGcmCodecOptions } from '../payload/codecs/aes-gcm';
export { CompressionCodec, type CompressionCodecOptions } from '../payload/codecs/compression';
export { type CodecHandlerOptions, createCodecHandler } from '../payload/codecs/handler';
export type { DataConverter } from '../payload/converter';
export {
  DefaultFailureConverter,
  defaultFailureConverter,
  type DefaultFailureConverterOptions,
  type FailureConverter,
} from '../payload/failure-converter';
export { METADATA_ENCODING_KEY } from '../payload/metadata';
export {
  arrayFromPayloads,
  BinaryPayloadConverter,
  CompositePayloadConverter,
  DefaultPayloadConverter,
  defaultPayloadConverter,
  fromPayloadsAtIndex,
  JsonPayloadConverter,
  mapFromPayloads,
  mapToPayloads,
  MsgpackPayloadConverter,
  type PayloadConverter,
  type PayloadConverterWithEncoding,
  toPayloads,
  UndefinedPayloadConverter,
} from '../payload/payload-converter';
