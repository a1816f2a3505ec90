import { Worker } from 'jetmesh/worker';
import * as wf from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { FORMAT } from '../../src/engine/format';
import { unpack } from '../../src/payload/wire';
import { encode } from '../../src/storage/records';
import { DEFAULT_SETTINGS } from '../../src/storage/settings';
import { rejection, useServer } from '../support/mesh';
import { eventually } from '../support/scene';

const mesh = useServer();
const go = wf.defineSignal('go');
const workflows = {
  waits: () => new Promise((resolve) => wf.setHandler(go, () => resolve('done'))),
};

async function namespaceIn(format?: number) {
  const site = await mesh();
  const bucket = (await site.connection.backend.open(site.namespace)).bucket('mesh');
  if (format) await bucket.write('settings', encode(DEFAULT_SETTINGS, format));
  const stored = async () => unpack((await bucket.read('settings'))!.value) as [number, any];
  const logged = (text: string) => eventually(() => site.logs.find(({ message }) => message.includes(text)));
  return { ...site, bucket, stored, logged, opened: await site.connection.openMesh(site.namespace) };
}

test('a new namespace is in the newest format', async () => {
  const { stored, opened } = await namespaceIn();
  expect((await stored())[0]).toBe(FORMAT);
  await opened.format.require(FORMAT, 'Anything');
});

test('an older namespace is upgraded once no node is in the way, even if the node that began stops', async () => {
  const { bucket, stored, logged, opened, worker, client, ids } = await namespaceIn(1);
  expect((await rejection(opened.format.require(2, 'This'))).message).toMatch(/Start one if there is none/);

  const older = { id: 'older', identity: '7@host', roles: ['activities'], taskQueues: ['other'] };
  await bucket.write('node.other.older', encode(older));
  const holding = await worker({ workflows, identity: 'holding', upgradeFormat: false });
  const first = await worker({ workflows, namespaceOptions: { retention: '3 days' } });
  const handle = await client.workflow.start('waits', ids());
  for (const { message } of [await logged('stays in format 1'), await rejection(opened.format.require(2, 'This'))]) {
    expect(message).toContain('older (7@host)');
    expect(message).toContain('(holding)');
  }
  expect((await stored())[0]).toBe(1);

  await Promise.all([holding.stop(), first.stop(), bucket.write('node.other.older', encode({}))]);
  const second = await worker({ workflows });
  await eventually(async () => (await stored())[0] === FORMAT);
  // Older processes are now turned away, but may not have noticed.
  await rejection(opened.format.require(2, 'This'));
  await second.stop();

  await worker({ workflows, namespaceOptions: { retention: '4 days' } });
  expect(await stored()).toMatchObject([FORMAT, { isUpgrading: true }]);
  await logged(`is now in format ${FORMAT}`);
  await opened.format.require(2, 'This');
  await handle.signal(go);
  expect(await handle.result()).toBe('done');
});

test('a client that outlives the restore of a backup from before the upgrade writes format 1 again', async () => {
  const { bucket, opened, client, ids } = await namespaceIn(1);
  await bucket.write('settings', encode({ ...DEFAULT_SETTINGS, format: FORMAT }, FORMAT));
  await opened.format.require(FORMAT, 'This');

  await bucket.write('settings', encode(DEFAULT_SETTINGS, 1));
  await opened.format.check();
  const { workflowId } = await client.workflow.start('waits', ids());
  const head = await opened.runs.load(workflowId);
  const record = await opened.store.bucket(head.bucket).read(head.key);
  expect(unpack(record!.value)).toMatchObject([1, { workflowId }]);
});

test.each([
  [1, ['a']],
  [FORMAT, ['a', 'b']],
])("in a run of format %i, a hook with once: 'false' takes %j, and does so again in a replay", async (format, sent) => {
  async function collects() {
    const seen: string[] = [];
    for await (const message of wf.createHook({ token: 'token', once: 'false' as never }))
      if (seen.push(message) === 2) break;
    await wf.sleep(1);
    return seen;
  }
  const { worker, client, ids } = await namespaceIn(format < FORMAT ? format : undefined);
  await worker({ workflows: { collects }, upgradeFormat: false });
  const handle = await client.workflow.start('collects', ids());
  await eventually(() => client.hooks.get('token').catch(() => undefined));
  for (const message of sent) await client.hooks.resume('token', message);

  expect(await handle.result()).toEqual(sent);
  await Worker.runReplayHistory({ workflows: { collects } }, await handle.fetchHistory());
});
