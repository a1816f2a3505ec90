import { expect, test, vi } from 'vitest';
import { useServer } from '../support/mesh';
import { envOf, jetmesh, serve, userProject } from '../support/processes';

const mesh = useServer();
const SMALL_HEAP = { NODE_OPTIONS: '--max-old-space-size=256' };
const objects = (count: number) => `[${'{},'.repeat(count - 1)}{}]`;
const WORKFLOWS = `
  import * as wf from 'jetmesh/workflow';
  export const count = async (items) => items.length;
  export async function hooked() {
    const webhook = wf.createWebhook();
    wf.setHandler(wf.defineQuery('url'), () => webhook.url);
    return (await webhook).json().length;
  }
  export async function catching() {
    const items = await wf.proxyActivities({ startToCloseTimeout: '1m', taskQueue: 'large' }).list().catch(() => []);
    return items.length;
  }`;

test('G11: too many values are refused at each entry, or pause their run, and never end a node', async () => {
  const testMesh = await mesh();
  const { client, ids, taskQueue, worker } = testMesh;
  const cwd = userProject({ 'workflows.ts': WORKFLOWS, 'wide.json': objects(2_700_000) });
  const options = { cwd, env: { ...envOf(testMesh), ...SMALL_HEAP } };
  const node = await serve(['node', '--workflows', 'workflows.ts'], options);
  const post = (url: string, body: string) =>
    fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body });
  const start = (workflowId: string, items: string) =>
    post(
      `${node.url}/api/v1/workflows`,
      `{"workflowType":"count","workflowId":"${workflowId}","taskQueue":"${taskQueue}","args":[${items}]}`,
    );

  const refused = await start('wide', objects(2_700_000));
  expect(refused.status).toBe(413);
  expect(await refused.text()).toMatch(/holds over \d+ values.*max-old-space-size/);
  expect((await start('numbered', `[${'{"1023":0},'.repeat(50_000)}0]`)).status).toBe(413);
  expect((await start('numbers', `[${'0,'.repeat(1_000_000)}0]`)).status).toBe(201);
  expect(await client.workflow.getHandle('numbers').result()).toBe(1_000_001);

  const together = await Promise.all([1, 2, 3, 4].map((index) => start(`near-${index}`, objects(600_000))));
  expect(together.map(({ status }) => status)).toEqual([201, 201, 201, 201]);

  const hooked = await client.workflow.start('hooked', ids());
  const url = await hooked.query<string>('url');
  expect((await post(url, objects(2_700_000))).status).toBe(413);
  await post(url, objects(2));
  expect(await hooked.result()).toBe(2);

  const { stderr } = await jetmesh(['start', 'count', '--input-file', 'wide.json'], options);
  expect(stderr).toMatch(/wide.json holds over \d+ values/);

  // A process with a larger heap can store what this node cannot read.
  await worker({ taskQueue: 'large', activities: { list: async () => Array(2_700_000).fill({}) } });
  const catching = await client.workflow.start('catching', ids());
  const paused = await vi.waitUntil(async () => (await catching.describe()).paused, { timeout: 50_000 });
  expect(paused.failure.message).toMatch(/holds over \d+ values/);
  await catching.terminate();
  expect((await start('after', '[]')).status).toBe(201);
}, 120_000);
