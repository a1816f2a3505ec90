// The floor: the messages that a dispatched workflow stores, with no engine around them. A start passes through a work
// queue, each turn is one compare-and-set, and each step is a task whose result goes straight to the run's owner.
import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { connect, createInbox, headers } from '@nats-io/transport-node';
import { pack, unpack } from 'msgpackr';
import { startNatsFor } from '../servers.mjs';

export async function start(options) {
  const server = await startNatsFor(options);
  const nats = await connect({ servers: server.address, ...server.login, noAsyncTraces: true });
  const manager = await jetstreamManager(nats);
  const addStream = (config) => manager.streams.add({ ...config, num_replicas: server.replicas ?? 1 });
  await addStream({ name: 'state', subjects: ['floor.state.*'], max_msgs_per_subject: 1 });

  const inbox = createInbox();
  const waiting = new Map();
  let requests = 0;
  nats.subscribe(`${inbox}.*`, {
    callback(_, message) {
      waiting.get(message.subject)(message);
      waiting.delete(message.subject);
    },
  });
  const request = (subject, body, expectation) =>
    new Promise((resolve) => {
      const reply = `${inbox}.${requests++}`;
      waiting.set(reply, resolve);
      nats.publish(subject, body, { reply, headers: expectation });
    });

  async function store(subject, value, revision) {
    const expectation = revision === undefined ? undefined : headers();
    expectation?.set('Nats-Expected-Last-Subject-Sequence', String(revision));
    const { error, seq } = (await request(`floor.${subject}`, pack(value), expectation)).json();
    if (error) throw new Error(error.description);
    return seq;
  }

  async function serve(name, handle) {
    await addStream({ name, subjects: [`floor.${name}`], retention: 'workqueue' });
    await manager.consumers.add(name, { durable_name: name, ack_policy: 'explicit', max_ack_pending: -1 });
    const consumer = await jetstream(nats).consumers.get(name, name);
    await consumer.consume({
      max_messages: 1000,
      callback: (message) => void handle(message.data).then(() => message.ack()),
    });
  }

  const runs = new Map();
  async function turn(body) {
    const { id, value } = unpack(body);
    const run = runs.get(id);
    run.journal.push(value);
    run.revision = await store(`state.${id}`, run.journal, run.revision);
    if (run.journal.length <= run.steps) return store('tasks', { id, value });
    runs.delete(id);
    return run.resolve(value);
  }

  await serve('starts', turn);
  await serve('tasks', (body) => request('owner', body));
  nats.subscribe('owner', { callback: (_, message) => void turn(message.data).then(() => message.respond()) });

  return {
    inFlight: 256,
    nats: server,
    serverPid: server.pid,
    hasOnlyShortRuns: true,
    run: ({ id, steps, payload }) =>
      new Promise((resolve, reject) => {
        runs.set(id, { steps, resolve, journal: [], revision: 0 });
        store('starts', { id, value: payload }).catch(reject);
      }),
  };
}
