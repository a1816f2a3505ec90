import { actingAs } from '../../../access/acting';
import { findRun } from '../../../access/lookup';
import { traceHeaders } from '../../../access/public-messages';
import { delay } from '../../../base/clock';
import { type Duration, toMs } from '../../../base/duration';
import type { Logger } from '../../../base/logger';
import { messageOf } from '../../../base/show';
import { readHolder } from '../../../features/hooks/client/messages';
import type { QueueConverters } from '../../../node/converters/queue-converters';
import type { Converter } from '../../../payload/converter';
import { toJsonValue } from '../../../payload/json-value';
import { showFailure, showPayload } from '../../../payload/json-views';
import { JsonRefusal, type JsonRequest } from '../../../quorum/json-service';
import type { ApiRequest, ApiVerb } from '../../../schemas/api';
import { type WithoutNulls, withoutNulls } from '../../../schemas/read';
import { Client } from '../../client/client';
import { createHandle } from '../../client/handle';
import type { WorkflowClientInterceptor } from '../../client/interceptors';
import { lenientClient } from '../../client/json/lenient';
import { awaitOutcome, readDescription, showListed } from '../../client/json/run-views';
import type { ClientOptions } from '../../client/options';
import type { WorkflowHandle } from '../../client/types';

const LONGEST_WAIT_MS = 300_000;
/** A start that was published just before a request may reach its stream after the request has reached a node. */
const START_WAITS_MS = [5, 20, 75, 150];
const CARRY_VALUES: ApiVerb[] = ['query', 'update', 'resume'];

interface Asking {
  client: Client;
  handleOf(run: { workflowId: string; runId?: string }): WorkflowHandle;
}

type Verbs = { [Verb in ApiVerb]: (body: WithoutNulls<ApiRequest<Verb>>, asking: Asking) => Promise<object | void> };

const VERBS: Verbs = {
  async result({ workflowId, runId, timeout = 30_000, followRuns = true }, { client }) {
    const view = { maxBytes: Infinity, seesAll: true };
    const outcome = await awaitOutcome(client, { workflowId, runId, followRuns }, waitMsOf(timeout), view);
    const { status, failure } = outcome;
    if ('result' in outcome) return outcome;
    if (status === 'RUNNING')
      throw new JsonRefusal('The workflow is still running. Ask again.', { code: 'timeout', status });
    const message = `The workflow has no result: its status is ${status}.${failure ? ` ${failure.message}` : ''}`;
    throw new JsonRefusal(message, { code: 'workflowFailed', ...outcome });
  },

  async describe({ workflowId, runId, maxPayloadBytes: maxBytes }, { client }) {
    const view = { maxBytes, seesAll: true };
    const { state, outcome } = await client.core.call((call) => readDescription(call, { workflowId, runId }, view));
    return { ...state, ...outcome };
  },

  query: async ({ name, args = [], ...run }, { handleOf }) => ({
    result: showPayload(await handleOf(run).query(name, ...args), Infinity),
  }),

  async update({ name, args, timeout = 60_000, ...rest }, { client, handleOf }) {
    const { updateId = client.connection.backend.random.uuid() } = rest;
    const update = (): Promise<unknown> => handleOf(rest).executeUpdate<unknown, unknown[]>(name, { args, updateId });
    try {
      return {
        updateId,
        result: showPayload(await client.withDeadline(Date.now() + waitMsOf(timeout), update), Infinity),
      };
    } catch (error) {
      throw toRefusal(error, { updateId });
    }
  },

  cancel: (run, { handleOf }) => handleOf(run).cancel(),

  terminate: ({ reason, descendants, ...run }, { handleOf }) => handleOf(run).terminate(reason, { descendants }),

  async list({ query, includeBuiltIn, pageSize = 100, pageToken }, { client }) {
    const { runs, nextPageToken } = await client.workflow.listPage({ query, includeBuiltIn, pageSize, pageToken });
    return { workflows: runs.map(showListed), nextPageToken };
  },

  count: async ({ query, includeBuiltIn }, { client }) =>
    toJsonValue(await client.workflow.count(query, { includeBuiltIn })) as object,

  resume: ({ token, payload, keepFor, id }, { client }) =>
    client.hooks.resume(token, payload, { keepFor: keepFor as Duration | undefined, id }),
};

export interface JsonApiParts {
  client: ClientOptions;
  converters: QueueConverters;
  decodes: boolean;
  logger: Logger;
}

/** Carries out the requests of the `api.<verb>` subjects with clients of its own, one for each data converter. */
export class JsonApi {
  private readonly client: Client;
  private readonly clients = new WeakMap<Converter, Client>();

  constructor(private readonly parts: JsonApiParts) {
    this.client = lenientClient(new Client(parts.client), parts.decodes);
    this.clients.set(parts.converters.own, this.client);
  }

  async answer(verb: ApiVerb, given: object, { headers, stopping }: JsonRequest): Promise<object> {
    const { logger } = this.parts;
    // A hook's payload is the one field for which null is a value.
    const body: Record<string, any> = { ...withoutNulls(given), payload: (given as { payload?: unknown }).payload };
    let unaudited: string | undefined;
    const warn = (message: string): void => void logger.error((unaudited = message));
    const actor = { identity: body.identity ?? 'anonymous', reason: body.reason, via: 'nats', warn } as const;
    const carryOut = async (): Promise<object | void> => {
      if (body.workflowId !== undefined) await this.awaitStart(body.workflowId);
      const client = await this.clientFor(verb, body);
      const parts = { core: client.core, client: client.workflow, interceptors: [carryTrace(headers)] };
      const handleOf: Asking['handleOf'] = ({ workflowId, runId }) => createHandle(parts, { workflowId, runId });
      return VERBS[verb](body as never, { client, handleOf });
    };
    try {
      return { ...(await this.client.withAbortSignal(stopping, () => actingAs(actor, carryOut))), unaudited };
    } catch (error) {
      const refusal = toRefusal(error, { unaudited });
      if (refusal.fields.code === 'internal') logger.error(`A request on api.${verb} failed`, { error });
      if (!stopping.aborted || refusal.fields.code !== 'timeout') throw refusal;
      const message = 'The node is stopping. The request may still take effect. Ask again.';
      throw new JsonRefusal(message, { ...refusal.fields, code: 'unavailable' });
    }
  }

  /** The client that stores the request's values as the task queue of its run does. */
  private async clientFor(verb: ApiVerb, { workflowId, runId, token }: Record<string, any>): Promise<Client> {
    const { converters, decodes } = this.parts;
    if (!CARRY_VALUES.includes(verb)) return this.client;
    const converter = await this.client.core.call((call) =>
      converters.find(call.storeRetry, async () =>
        verb === 'resume'
          ? (await readHolder(call, token))?.taskQueue
          : (await findRun(call, { workflowId, runId })).run.taskQueue,
      ),
    );
    let client = this.clients.get(converter);
    if (!client) this.clients.set(converter, (client = lenientClient(this.client, decodes, converter)));
    return client;
  }

  /** Gives an unknown id a moment to appear. */
  private awaitStart(workflowId: string): Promise<void> {
    return this.client.core.call(async ({ mesh }) => {
      // The verb meets any error again, and knows what to make of it.
      const isUnknown = (): Promise<boolean> =>
        mesh.runs.load(workflowId).then(
          ({ head }) => !head.run,
          () => false,
        );
      for (const waitMs of START_WAITS_MS) {
        if (!(await isUnknown())) return;
        await delay(mesh.clock, waitMs);
      }
    });
  }
}

function waitMsOf(timeout: number | string): number {
  const waitMs = toMs(timeout as Duration, 'timeout');
  if (waitMs < 0 || waitMs > LONGEST_WAIT_MS) throw new RangeError('timeout must be from 0 to 5m.');
  return waitMs;
}

function carryTrace(block: string): WorkflowClientInterceptor {
  const headers = traceHeaders(block);
  return {
    query: (input, next) => next({ ...input, headers }),
    startUpdate: (input, next) => next({ ...input, headers }),
  };
}

/** The `code` of a reply, by the error's name. They are those of the HTTP API. */
const CODES = new Map([
  ['TypeError', 'invalid'],
  ['RangeError', 'invalid'],
  ['ValueError', 'invalid'],
  ['PayloadConverterError', 'invalid'],
  ['InvalidQueryError', 'invalidQuery'],
  ['TooManyValuesError', 'tooLarge'],
  ['WorkflowNotFoundError', 'notFound'],
  ['HookNotFoundError', 'notFound'],
  ['MailboxFullError', 'mailboxFull'],
  ['QueryNotRegisteredError', 'queryFailed'],
  ['WorkflowUpdateFailedError', 'updateFailed'],
  ['WorkflowUpdateRPCTimeoutOrCancelledError', 'timeout'],
  ['CorruptRecordError', 'damaged'],
  ['MissingRecordError', 'damaged'],
  ['NewerFormatError', 'newerFormat'],
]);

/** By the gRPC status that a `ServiceError` carries. */
const SERVICE_CODES: Record<number, string> = { 1: 'timeout', 4: 'timeout', 8: 'full', 9: 'refused', 10: 'conflict' };

function toRefusal(error: unknown, fields: object): JsonRefusal {
  if (error instanceof JsonRefusal) return new JsonRefusal(error.message, { ...error.fields, ...fields });
  const { name, cause } = (error ?? {}) as Error & { cause?: Error & { code: number } };
  const code =
    name === 'ServiceError' ? (SERVICE_CODES[cause?.code ?? 0] ?? 'unavailable') : (CODES.get(name) ?? 'internal');
  const failure = cause && (code === 'queryFailed' || code === 'updateFailed') ? showFailure(cause) : undefined;
  const message = code === 'updateFailed' && failure ? `${messageOf(error)}: ${failure.message}` : messageOf(error);
  return new JsonRefusal(message, { code, failure, ...fields });
}
