// Fields and functions of clients, workers and `common`.
import { Client, isGrpcDeadlineError, isGrpcServiceError } from 'jetmesh/client';
import * as common from 'jetmesh/common';
import { pick } from '../outcomes.js';

export const handleHasClient = async ({ client, start, id }) => [
  (await start('echo')).client === client.workflow,
  client.workflow.getHandle(id).client === client.workflow,
];
export const connectionOptions = async ({ client, address }) => client.connection.options.address === address;
export const clientOptions = async ({ client }) =>
  [client, client.workflow, client.schedule].map(({ options }) => options.namespace);
export const unknownClientOption = async ({ client }) =>
  new Client({ connection: client.connection, taskQueue: 'a' }).options.namespace;
export const withApiKey = ({ client, options }) =>
  client.connection.withApiKey('key', () => client.workflow.execute('echo', { ...options, args: [1] }));
export const withMetadata = ({ client }) => client.withMetadata({ a: 'b' }, async () => 'ran');

export async function deadlinePasses({ client, start }) {
  const handle = await start('idle');
  const error = await client.withDeadline(Date.now() + 100, () => handle.result()).catch((thrown) => thrown);
  return [error.name, isGrpcDeadlineError(error), isGrpcServiceError(error.cause), isGrpcServiceError(error)];
}

export async function workerStatus({ worker, client, options }) {
  await client.workflow.execute('echo', options);
  const status = worker.getStatus();
  const kinds = Object.entries(status).map(([name, value]) => `${name}: ${typeof value}`);
  return [pick(status, 'runState workflowPollerState activityPollerState'), kinds.sort()];
}

export async function defaultDataConverter() {
  const { payloadConverter, failureConverter, payloadCodecs } = common.defaultDataConverter;
  return [
    payloadConverter === common.defaultPayloadConverter,
    failureConverter === common.defaultFailureConverter,
    payloadCodecs,
  ];
}

export const defaultEncoding = async () => common.str(common.defaultPayloadConverter.toPayload({}).metadata.encoding);
export const encodingNames = async () => [
  common.encodingTypes,
  common.str(common.encodingKeys.METADATA_ENCODING_JSON),
  [...common.u8('é')],
];
export const errorHelpers = async () =>
  [Object.assign(new Error('a'), { code: 'EIO' }), 'text', 7].map((error) => [
    common.errorMessage(error),
    common.errorCode(error),
  ]);
export const durations = async () => [
  common.msToNumber('1.5h'),
  common.msToNumber(7),
  common.msOptionalToNumber(undefined),
  common.msOptionalToNumber('2s'),
];
export const workflowTypeOfFunction = async () => [
  common.extractWorkflowType(durations),
  common.extractWorkflowType('named'),
];
export const noopMeter = async () =>
  pick(common.noopMetricMeter.withTags({ a: 1 }).createGauge('depth'), 'name kind valueType');

export async function failureRoundTrip() {
  const { defaultFailureConverter: failures, defaultPayloadConverter: payloads } = common;
  const error = failures.failureToError(
    failures.errorToFailure(common.ApplicationFailure.nonRetryable('a!', 'A', 1), payloads),
    payloads,
  );
  return [pick(error, 'message type nonRetryable details'), error.failure.message];
}

export async function rawValueThroughConverter() {
  const json = new common.CompositePayloadConverter(new common.JsonPayloadConverter());
  const payload = common.defaultPayloadConverter.toPayload(new common.RawValue({ a: 1 }, json));
  return [common.str(payload.metadata.encoding), common.str(payload.data)];
}
