import { tool } from 'ai';
import { Client, Connection, Worker, type WorkerOptions } from 'jetmesh';
import { activityInfo, ApplicationFailure, CompleteAsyncError, getStream, heartbeat } from 'jetmesh/activity';
import { agentPlugin, defineAgent } from 'jetmesh/agent';
import { Calls, once } from 'jetmesh/call';
import { AesGcmCodec, CompressionCodec } from 'jetmesh/common';
import { flow, flowPlugin } from 'jetmesh/flow';
import { GraphApp } from 'jetmesh/graph';
import { DefaultLogger, type LogEntry } from 'jetmesh/worker';
import { waitFor } from 'jetmesh/workflow';
import { z } from 'zod';
import { type Era, LONG, workflowsOf } from './workflows';

export const namespace = 'kept';
/** No node serves it until the data is opened. Its name needs a digest. */
export const LATER = 'Later é';

const keys = { k1: Buffer.alloc(32, 7) };
const sealing = { payloadCodecs: [new CompressionCodec(), new AesGcmCodec({ keys, currentKeyId: 'k1' })] };

function activitiesOf(era: Era) {
  const fails = () => {
    if (era === 'then') throw new Error('Not yet');
    return `attempt ${activityInfo().attempt}`;
  };
  return {
    era: () => era,
    held: () => era,
    same: (value: unknown) => value,
    lengthOf: (text: string) => text.length,
    writes: () => getStream().write(era),
    fails,
    refuses() {
      const cause = new Error('The cause');
      throw Object.assign(ApplicationFailure.create({ message: 'Refused', nonRetryable: true, cause }), {
        code: 'ENOENT',
      });
    },
    hangs: () => (era === 'then' ? new Promise(() => {}) : era),
    completesLater() {
      heartbeat(activityInfo().base64TaskToken);
      throw new CompleteAsyncError();
    },
  };
}

function flowsOf(era: Era) {
  const refusing = (what: string) => async () => {
    if (era === 'then') throw ApplicationFailure.nonRetryable('Refused');
    return { [what]: era };
  };
  const packing = flow('packing').step('pack', async () => ({ packed: era }));
  const circuitBreaker = { name: 'bank', failureThreshold: 1, resetTimeout: LONG };
  return [
    flow('checkout')
      .parallel('quote', {
        tax: (branch) => branch.step('tax', async () => ({ taxed: era })),
        box: (branch) => branch.child('box', packing),
      })
      .when(
        'isTaxed',
        ({ taxed }) => taxed === 'then',
        (yes) => yes.step('ship', async () => ({ shipped: era }), { taskQueue: LATER }),
      ),
    flow('refund')
      .step('check', async () => ({ checked: era }))
      .step('pay', refusing('paid')),
    flow('charge').step('card', () => Promise.reject(new Error('The bank is down')), {
      circuitBreaker,
      retry: { maximumAttempts: 1 },
      fallback: (_, { type }) => ({ type }),
    }),
  ];
}

/** It asks for a refund if told to, and otherwise says which era it is. */
function agentOf(era: Era) {
  const usage = { inputTokens: { total: 1 }, outputTokens: { total: 1 } };
  const finish = (unified: string) => ({ type: 'finish', finishReason: { unified, raw: unified }, usage });
  const asking = [{ type: 'tool-call', toolCallId: 'c1', toolName: 'refund', input: '{}' }, finish('tool-calls')];
  const text = ['text-start', 'text-delta', 'text-end'].map((type) => ({ type, id: 't', delta: era }));
  const model: any = {
    specificationVersion: 'v3',
    provider: 'scripted',
    modelId: 'scripted',
    supportedUrls: {},
    doStream: async ({ prompt }) => ({
      stream: ReadableStream.from(prompt.at(-1).content[0].text === 'Refund' ? asking : [...text, finish('stop')]),
    }),
  };
  const refund = tool({ inputSchema: z.object({}), needsApproval: true, execute: async () => `refunded ${era}` });
  return defineAgent({ name: 'helper', model, tools: { refund }, approval: { role: 'finance' } });
}

/** What `jetmesh/call` connects, by topic. */
export function functionsOf(era: Era) {
  const account = async (owner: string) => [owner, await once(() => era), await waitFor('account')];
  return {
    price: [(item: string) => `${item} ${era}`, {}],
    account: [account, { durable: true }],
  } as const;
}

export function codeOf(era: Era, taskQueue: string): WorkerOptions {
  return {
    taskQueue,
    workflows: workflowsOf(era),
    activities: activitiesOf(era),
    plugins: [flowPlugin(flowsOf(era)), agentPlugin([agentOf(era)])],
    dataConverter: taskQueue === 'secret' ? sealing : undefined,
    publicUrl: 'https://hooks.example',
  };
}

export type Nodes = Awaited<ReturnType<typeof startNodes>>;

export async function startNodes(address: string, era: Era) {
  const connection = await Connection.connect({ address });
  const site = { connection, namespace, identity: era };
  const client = new Client(site);
  const logs: LogEntry[] = [];
  const logger = new DefaultLogger('WARN', (entry) => logs.push(entry));
  const namespaceOptions = { retention: LONG, partitions: 3, shards: 2, activityLease: '2s' };

  const stops: (() => Promise<unknown>)[] = [];
  for (const taskQueue of era === 'then' ? ['work', 'secret'] : ['work', 'secret', LATER]) {
    const worker = await Worker.create({ ...site, ...codeOf(era, taskQueue), logger, namespaceOptions });
    const running = worker.run();
    stops.push(() => (worker.shutdown(), running));
    await worker.ready();
  }
  const calls = new Calls(client);
  for (const [topic, [fn, options]] of Object.entries(functionsOf(era)))
    await calls.connect(topic, fn, { ...options, logger });
  const workers = [{ topic: 'clerk', callback: () => ({ data: { era } }) }];
  const app = await GraphApp.init({ appId: 'shop', client, workers, workerOptions: { logger } });

  async function stop() {
    await Promise.all([...stops.map((each) => each()), calls.close(), app.stop()]);
    await connection.close();
  }
  return { address, client, secretClient: new Client({ ...site, dataConverter: sealing }), calls, app, logs, stop };
}

/** Polls for a state that announces no event. */
export async function until<T>(what: string, read: () => Promise<T>): Promise<NonNullable<T>> {
  for (const deadline = Date.now() + 45_000; Date.now() < deadline;) {
    const value = await read();
    if (value) return value;
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
  throw new Error(`Waited in vain for ${what}.`);
}
