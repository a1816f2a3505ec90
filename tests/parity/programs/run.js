// Runs every program on one worker. The files of this folder use only what both engines have, and are copied with
// Temporal's packages in their imports to record its outcomes.
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { Client, Connection } from 'jetmesh/client';
import { DefaultLogger, NativeConnection, Runtime, Worker } from 'jetmesh/worker';
import * as activities from './activities.js';
import * as lifecycle from './clients/lifecycle.js';
import * as messages from './clients/messages.js';
import * as names from './clients/names.js';
import * as schedules from './clients/schedules.js';
import * as search from './clients/search.js';
import { outcomeOf } from './outcomes.js';
import * as calls from './workflows/calls.js';
import * as children from './workflows/children.js';
import * as info from './workflows/info.js';
import * as ordering from './workflows/ordering.js';
import * as scopes from './workflows/scopes.js';

export const NAMESPACE = 'parity.test';
export const SEARCH_ATTRIBUTES = { Team: 'Keyword', Size: 'Int', Note: 'Text' };

/** Each export of these is a workflow, whose result or failure is the outcome. */
const WORKFLOWS = [calls, children, info, ordering, scopes].flatMap(Object.keys);
/** Each export of these is given a client. */
const CLIENTS = [lifecycle, messages, names, schedules, search].flatMap(Object.entries);

export const PROGRAMS = [
  ...WORKFLOWS.map((type) => [type, async ({ start }) => (await start(type)).result()]),
  ...CLIENTS,
];

let runtime;

/** Resolves to the outcomes by name. `limitMs` only keeps a program that hangs from hiding the others' outcomes. */
export async function runPrograms(address, { atOnce, limitMs, only }) {
  runtime ??= Runtime.install({ logger: new DefaultLogger('ERROR', () => {}), shutdownSignals: [] });
  const taskQueue = `queue-${randomUUID()}`;
  const connection = await Connection.connect({ address });
  const workerConnection = await NativeConnection.connect({ address });
  const client = new Client({ connection, namespace: NAMESPACE });
  const worker = await Worker.create({
    connection: workerConnection,
    namespace: NAMESPACE,
    taskQueue,
    activities: { ...activities },
    workflowsPath: join(import.meta.dirname, 'workflows/index.js'),
    interceptors: { workflowModules: [join(import.meta.dirname, 'workflows/interceptors.js')] },
    maxHeartbeatThrottleInterval: 100,
    maxCachedWorkflows: 1000,
    // Without it, Temporal stops code that takes 5 s by the wall clock, as any code may on a busy machine.
    debugMode: true,
  });

  const outcomes = {};
  const waiting = PROGRAMS.filter(([name]) => only?.includes(name) ?? true);
  async function runNext() {
    for (let next; (next = waiting.shift());) {
      const [name, program] = next;
      const id = `${name}-${randomUUID()}`;
      const options = { taskQueue, workflowId: id };
      const start = (type, more) => client.workflow.start(type, { ...options, ...more });
      let timer;
      const limit = new Promise((resolve) => (timer = setTimeout(resolve, limitMs, { hangs: true })));
      const given = { client, worker, address, id, taskQueue, options, start };
      outcomes[name] = await Promise.race([outcomeOf(() => program(given)), limit]);
      clearTimeout(timer);
    }
  }
  try {
    await worker.runUntil(() => Promise.all(Array.from({ length: atOnce }, runNext)));
  } finally {
    await Promise.all([connection.close(), workerConnection.close()]);
  }
  return JSON.parse(JSON.stringify(outcomes));
}
