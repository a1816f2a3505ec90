// Failures, converters and option types. It follows the interface of Temporal's `@temporalio/common`.
export * from './shared';
export * from './helpers';
export { toMs as msToNumber } from '../../base/duration';
export { HandlerUnfinishedPolicy } from '../../engine/options/child-options';
export { type CronParts, parseCron } from '../../model/cron';
export {
  type Metric,
  type MetricCounter,
  type MetricGauge,
  type MetricHistogram,
  type MetricKind,
  type MetricMeter,
  type MetricTags,
  type MetricUpDownCounter,
  noopMetricMeter,
  type NumericMetricValueType,
} from '../../model/metric-meter';
export type { PayloadCodec } from '../../payload/codec';
export { AesGcmCodec, type AesGcmCodecOptions } from '../../payload/codecs/aes-gcm';
export { CompressionCodec, type CompressionCodecOptions } from '../../payload/codecs/compression';
export { type CodecHandlerOptions, createCodecHandler } from '../../payload/codecs/handler';
export type { DataConverter } from '../../payload/converter';
export {
  DefaultFailureConverter,
  defaultFailureConverter,
  type DefaultFailureConverterOptions,
  type FailureConverter,
} from '../../payload/failure-converter';
export { METADATA_ENCODING_KEY } from '../../payload/metadata';
export {
  arrayFromPayloads,
  BinaryPayloadConverter,
  CompositePayloadConverter,
  DefaultPayloadConverter,
  fromPayloadsAtIndex,
  JsonPayloadConverter,
  mapFromPayloads,
  mapToPayloads,
  MsgpackPayloadConverter,
  type PayloadConverterWithEncoding,
  toPayloads,
  UndefinedPayloadConverter,
} from '../../payload/payload-converter';
export { RawValue } from '../../payload/raw-value';
export { decodeText } from '../../payload/text';
