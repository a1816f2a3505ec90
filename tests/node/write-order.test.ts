import { connect, type Msg } from '@nats-io/transport-node';
import * as wf from 'jetmesh/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { decode } from '../../src/storage/records';
import { latch, useServer } from '../support/mesh';

const mesh = useServer();

async function listenIn(address, onMessage: (message: Msg) => void) {
  const nats = await connect({ servers: address });
  onTestFinished(() => nats.close());
  nats.subscribe('>', { callback: (_, message) => onMessage(message) });
  await nats.flush();
}

test("a run closed by a direct result posts an anchor before it removes its tasks, that result's among them", async () => {
  const { address, namespace, client, worker, ids } = await mesh();
  async function leavesOneBehind() {
    const options = { startToCloseTimeout: '1 minute' };
    wf.proxyActivities({ ...options, taskQueue: 'unserved' })
      .never()
      .catch(() => {});
    await wf.proxyActivities(options).quick();
  }
  const steps: string[] = [];
  const purged = latch();
  await listenIn(address, ({ subject, reply, data }) => {
    if (!subject.includes(namespace) || reply?.startsWith('$JS.ACK')) return;
    if (subject.includes('.q.inbox_work.in.') && decode<any>(data, 'An input').input.anchorFor) steps.push('anchor');
    if (/STREAM\.PURGE\..*tasks-uwork/.test(subject)) purged.open(void steps.push('purge'));
  });
  await worker({ workflows: { leavesOneBehind }, activities: { quick: async () => {} } });
  await client.workflow.execute(leavesOneBehind, ids());
  await purged.opened;
  expect(steps.slice(0, 2)).toEqual(['anchor', 'purge']);
});

test('the refusal of a signal to an unused id is kept for the retention time, so that no repeat can arrive', async () => {
  const { address, client, worker, ids } = await mesh();
  async function signalsNobody() {
    return wf
      .getExternalWorkflowHandle('nobody')
      .signal('hello')
      .catch((error) => error.type);
  }
  const ttl = latch<string>();
  await listenIn(
    address,
    ({ subject, headers }) => subject.endsWith('.head.nobody') && ttl.open(headers!.get('Nats-TTL')),
  );
  await worker({ workflows: { signalsNobody }, namespaceOptions: { retention: '2 days' } });
  expect(await client.workflow.execute(signalsNobody, ids())).toBe('ExternalWorkflowExecutionNotFound');
  expect(Number.parseInt(await ttl.opened, 10)).toBeGreaterThan(47 * 3_600);
});

test('an activity with a single attempt is claimed in the store before it begins', async () => {
  const { client, worker, ids } = await mesh();
  async function once() {
    return wf.proxyActivities({ startToCloseTimeout: '1 minute', retry: { maximumAttempts: 1 } }).look();
  }
  const options = ids();
  const look = async () => (await client.workflow.getHandle(options.workflowId).describe()).pendingActivities[0].state;
  await worker({ workflows: { once }, activities: { look } });
  expect(await client.workflow.execute(once, options)).toBe('STARTED');
});
