import { expect, test } from 'vitest';
import { rejection, useServer } from '../support/mesh';
import { eventually, pauseOf, supervise } from './support';

const mesh = useServer();
const namespaceOptions = { activityLease: '1s' };

/** Starts the workflows before the node, so that they share its first death. */
async function crashing(workflows: [type: string, ...args: unknown[]][]) {
  const testMesh = await mesh();
  const { client, ids, connection, namespace } = testMesh;
  await connection.openMesh(namespace, { activityLeaseMs: 1_000, partitions: 1 });
  const handles = [];
  for (const [type, ...args] of workflows) handles.push(await client.workflow.start(type, { ...ids(), args }));
  return { client, handles, node: supervise(testMesh, { namespaceOptions }) };
}

async function workflowThatKills(after?: 'remote' | 'local') {
  const { client, handles, node } = await crashing([['crash', after], ['bystander'], ['bystander']]);
  const [culprit, ...bystanders] = handles;
  const paused = await pauseOf(culprit);
  expect(paused.failure.message).toContain('The node died or hung');
  expect(+paused.nextAttemptTime - +paused.since).toBe(60_000);
  const { length: deaths } = node.deaths();
  expect(deaths, after).toBeLessThanOrEqual(after === 'remote' ? 5 : 3);
  for (const bystander of bystanders) expect(await bystander.result()).toBe('bystander');
  expect(await client.deadLetters.list()).toEqual([]);

  node.options = { namespaceOptions, isFixed: true };
  node.kill('SIGTERM');
  expect(await culprit.result()).toBe('fixed');
  expect(node.deaths()).toHaveLength(deaths);
}

async function activityThatKills(isLocal: boolean) {
  const { client, handles, node } = await crashing(
    ['poison', 'innocent', 'innocent'].map((name) => ['call', name, isLocal]),
  );
  const [culprit, ...innocents] = handles;
  const { cause } = await rejection(culprit.result());
  // As in Temporal, only a dispatched activity's failure is wrapped.
  expect(isLocal ? cause : cause.cause).toMatchObject({
    type: 'ActivityCrash',
    message: expect.stringContaining('poison lost its worker 5 times'),
  });
  for (const innocent of innocents) expect(await innocent.result()).toBe('innocent');
  expect(await client.deadLetters.list()).toMatchObject([{ kind: 'activity', activityType: 'poison', attempts: 5 }]);
  expect(node.deaths()).toHaveLength(5);
}

async function operatorThatKills() {
  const { client, handles, node } = await crashing([['call', 'endless', false]]);
  const { tasks } = await client.connection.openMesh(client.options.namespace);
  const task = { workflowQueue: 'work', runId: handles[0].firstExecutionRunId, seq: 1, settings: {} } as any;
  const hasSurvived = async (attempt: number) => {
    const { progress } = await tasks.readProgress(task);
    return progress?.attempt === attempt && progress.state === 'running' && !progress.strikes;
  };
  for (let attempt = 1; attempt <= 5; attempt++) {
    await eventually(() => hasSurvived(attempt));
    node.kill('SIGKILL');
  }
  await eventually(async () => (await handles[0].describe()).pendingActivities[0].attempt === 6);
  expect(await client.deadLetters.list()).toEqual([]);
}

// Each death costs a lease, so the cases wait side by side.
test('G8: code that kills its process is set aside, and nothing that shared the process is', async () => {
  await Promise.all([
    workflowThatKills(),
    workflowThatKills('remote'),
    workflowThatKills('local'),
    activityThatKills(false),
    activityThatKills(true),
    operatorThatKills(),
  ]);
}, 300_000);
