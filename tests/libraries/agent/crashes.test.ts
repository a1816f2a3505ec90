import { join } from 'node:path';
import { expect, test } from 'vitest';
import { latch, useServer } from '../../support/mesh';
import { envOf, launch, ROOT, serve, userProject } from '../../support/processes';
import { eventually, recorded } from '../../support/scene';
import { type Reply, serveJson, serveModel, toolResults, uiMessageOf } from './support';

const mesh = useServer();

test('an agent killed between tool calls, and in a model call, repeats no finished call', async () => {
  const m = await mesh();
  const speaking = latch();
  const script: Reply[] = [
    { text: 'Reserving.', calls: { reserve: {} } },
    { calls: { wait: { ms: 1_500 } } },
    { calls: { charge: {} } },
    { calls: { ship: {} } },
    { text: 'Shipped.' },
  ];
  const stalled = { text: 'Never finished', midway: () => (speaking.open(), true) };
  const model = await serveModel(({ turn, number }) => (number === 5 ? stalled : script[turn]));
  const tools = await serveJson(({ name }, response) => response.end(`${name} done`));
  const env = { ...envOf(m), MODEL: model.url, TOOLS: tools.url };
  const agents = join(ROOT, 'tests/libraries/agent/fixtures/agents.ts');
  const node = () => serve(['node', '--agents', agents, '--activity-lease', '2s'], { env });

  const sleeper = await node();
  const handle = await m.client.workflow.start('clerk', { ...m.ids(), args: [{ prompt: 'Buy it' }] });
  await recorded(handle, 'timerStarted');
  expect((await sleeper.kill()).signal).toBe('SIGKILL');
  expect(tools.requests).toHaveLength(1);

  const waiter = await node();
  const { id } = await eventually(async () => (await m.client.escalations.list())[0]);
  await waiter.kill();
  await m.client.escalations.resolve(id, { approved: true });
  expect(tools.requests).toHaveLength(1);

  const speaker = await node();
  await speaking.opened;
  for await (const entry of handle.readStream()) if (entry.type === 'chunk' && entry.value.delta === 'finished') break;
  await speaker.kill();
  await node();

  expect(await handle.result()).toMatchObject({ text: 'Shipped.', steps: 5 });
  expect(tools.requests.map(({ name }) => name)).toEqual(['reserve', 'charge', 'ship']);
  // Only the call that was cut off is made twice.
  expect(model.requests.map((request) => toolResults(request).length)).toEqual([0, 1, 2, 3, 4, 4]);
  expect(toolResults(model.requests[5])).toEqual(['reserve done', 'null', 'charge done', 'ship done']);
  const { parts } = await uiMessageOf(handle);
  expect(parts.flatMap((part) => (part.type === 'text' ? part.text : []))).toEqual(['Reserving.', 'Shipped.']);
}, 120_000);

test('the AI SDK is loaded by agentPlugin(), and by no import', async () => {
  const script = `
    const isLoaded = () => Object.keys(require.cache).some((path) => /node_modules.(ai|@ai-sdk)\\b/.test(path));
    for (const entry of ['', '/workflow', '/worker', '/agent', '/agent/workflow']) require('jetmesh' + entry);
    const { agentPlugin, defineAgent } = require('jetmesh/agent');
    const before = isLoaded();
    agentPlugin([defineAgent({ name: 'a', model: 'm' })]);
    console.log(before, isLoaded());`;
  const { stdout, stderr } = await launch(['-e', script], { cwd: userProject() }).exited;
  expect(stdout.trim(), stderr).toBe('false true');
});
