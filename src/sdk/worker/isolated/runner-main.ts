// The entry of a process or thread that runs isolated activities, one attempt at a time.
import { ambient } from '../../../base/ambient';
import { IllegalStateError } from '../../../base/errors';
import { messageOf } from '../../../base/show';
import type { NodeClient } from '../../../node/activities/context';
import { type Converter, type DataConverter, loadConverter } from '../../../payload/converter';
import { defaultFailureConverter } from '../../../payload/failure-converter';
import { loadModule } from '../../../payload/load-module';
import { defaultPayloadConverter } from '../../../payload/payload-converter';
import type { Context } from '../../activity/context';
import { listActivities } from '../../activity/define';
import type { Setup, ToRunner } from './protocol';
import { RunnerAttempt, type RunnerHost } from './runner-attempt';
import { linkToWorker } from './runner-link';

let host: RunnerHost;
let activities: ReturnType<typeof listActivities>;
let current: RunnerAttempt | undefined;

const send = linkToWorker(receive);
process.on('uncaughtException', (error) => reportUncaught(error, 'an uncaught exception'));
process.on('unhandledRejection', (error) => reportUncaught(error, 'an unhandled rejection'));
process.on('exit', () => current?.flushHeartbeat());

function receive(message: ToRunner): void {
  switch (message.kind) {
    case 'load':
      return void load(message.setup).catch((error: unknown) =>
        send({ kind: 'fatal', reason: `could not begin. ${messageOf(error)}`, stack: stackOf(error) }),
      );
    case 'run': {
      const attempt = (current = new RunnerAttempt(host, message));
      const fn = activities.get(message.name) ?? (() => refuseMissing(message.name));
      return void attempt.run(fn).then(() => current === attempt && (current = undefined));
    }
    case 'cancel':
      return current?.context.cancel(message.reason);
    case 'reply':
      return current?.takeReply(message.id, message.outcome);
  }
}

async function load(setup: Setup): Promise<void> {
  const dataConverter = await loadDataConverter(setup);
  const converter = loadConverter(dataConverter);
  activities = listActivities(await loadModule(setup.path, 'isolatedActivities.path'));
  let client: NodeClient | undefined;
  host = { send, converter, client: () => (client ??= createClient(setup, converter, dataConverter)) };

  const names = new Map<unknown, string[]>();
  for (const [name, fn] of activities) names.set(fn, [...(names.get(fn) ?? []), name]);
  send({
    kind: 'loaded',
    activities: [...names.values()],
    hasPayloadConverter: converter.payloadConverter !== defaultPayloadConverter,
    hasFailureConverter: converter.failureConverter !== defaultFailureConverter,
  });
}

async function loadDataConverter({ dataConverterPath: path, converterPaths }: Setup): Promise<DataConverter> {
  if (path === undefined) return converterPaths;
  const { dataConverter } = await loadModule(path, 'isolatedActivities.dataConverterPath');
  if (dataConverter) return dataConverter as DataConverter;
  throw new TypeError(
    `${path} must export dataConverter, as in: export const dataConverter = { payloadCodecs: [...] }`,
  );
}

function createClient({ client, codecCount }: Setup, converter: Converter, dataConverter: DataConverter): NodeClient {
  if (!client) {
    throw new IllegalStateError(
      "An isolated activity has no client here, since the worker's connection is in memory or was passed in as " +
        '{ nats }. Give the worker an address, or make a Client in the activity.',
    );
  }
  if (converter.payloadCodecs.length !== codecCount) {
    throw new IllegalStateError(
      "An isolated activity's client needs the worker's payload codecs. Name a module that exports the same " +
        'dataConverter in isolatedActivities.dataConverterPath.',
    );
  }
  const { Client, Connection } = require('../../client') as typeof import('../../client');
  const { NatsBackend } = require('../../../storage/nats/backend') as typeof import('../../../storage/nats/backend');
  return new Client({ ...client, connection: new Connection(new NatsBackend(client.connection)), dataConverter });
}

function refuseMissing(name: string): never {
  throw new IllegalStateError(`The activities' module no longer exports "${name}". Restart the worker.`);
}

/** What an earlier attempt left running must not cost the current one. */
function reportUncaught(error: unknown, kind: string): void {
  const culprit = ambient.getStore()?.activityContext as Context | undefined;
  const stack = stackOf(error);
  if (culprit && culprit !== current?.context)
    return send({ kind: 'strayError', activityType: culprit.info.activityType, stack });
  current?.flushHeartbeat();
  send({ kind: 'fatal', reason: `had ${kind}: ${messageOf(error)}`, stack });
}

function stackOf(error: unknown): string {
  return error instanceof Error && typeof error.stack === 'string' ? error.stack : messageOf(error);
}
