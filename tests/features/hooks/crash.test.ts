import { expect, test, vi } from 'vitest';
import { useServer } from '../../support/mesh';
import { envOf, serve, userProject } from '../../support/processes';

const mesh = useServer();
const PATIENT = { timeout: 30_000 };
const ROUNDS = 3;
const SENDERS = 8;

const WORKFLOWS = `
import { createWebhook, upsertMemo } from 'jetmesh/workflow';

export async function collect() {
  const webhook = createWebhook();
  await webhook.ready;
  upsertMemo({ url: webhook.url });
  const seen: string[] = [];
  for await (const request of webhook) {
    if (request.text() === 'end') return seen;
    seen.push(request.text());
  }
}`;

test('a webhook that was answered 2xx is delivered once, though the node is killed right after', async () => {
  const m = await mesh();
  const options = { cwd: userProject({ 'workflows.ts': WORKFLOWS }), env: envOf(m) };
  const startNode = () => serve(['node', '--workflows', 'workflows.ts'], options);
  let node = await startNode();
  const handle = await m.client.workflow.start('collect', m.ids());
  const url = new URL(await vi.waitUntil(async () => (await handle.describe()).memo?.url as string, PATIENT));
  expect(url.origin).toBe(node.url);
  const post = (body: string, hasKey = false) =>
    fetch(node.url + url.pathname, { method: 'POST', body, headers: hasKey ? { 'idempotency-key': body } : {} });

  const answered: string[] = [];
  const cutOff: string[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    // The kill follows an answer in the same tick, while the other senders' requests are under way.
    const killAt = answered.length + 1 + 10 * round;
    const unsure: string[] = [];
    const send = async (sender: number) => {
      for (let count = 0; count < 100; count++) {
        const [body, hasKey] = [`${round}.${sender}.${count}`, sender % 2 === 0];
        const response = await post(body, hasKey).catch(() => undefined);
        if (!response) return void (hasKey ? unsure : cutOff).push(body);
        expect(response.status).toBe(202);
        if (answered.push(body) === killAt) void node.kill('SIGKILL');
      }
    };
    await Promise.all(Array.from({ length: SENDERS }, (_, sender) => send(sender)));
    expect((await node.exited).signal).toBe('SIGKILL');
    node = await startNode();
    expect(unsure).toHaveLength(SENDERS / 2);
    for (const body of unsure) expect((await post(body, true)).status).toBe(202);
    answered.push(...unsure);
  }

  await post('end');
  const seen: string[] = await handle.result();
  expect(new Set(seen).size).toBe(seen.length);
  expect(seen.filter((body) => !cutOff.includes(body)).sort()).toEqual(answered.sort());
}, 120_000);

test("--public-url begins a webhook's URL, whose path the node serves", async () => {
  const m = await mesh();
  const options = { cwd: userProject({ 'workflows.ts': WORKFLOWS }), env: envOf(m) };
  const node = await serve(['node', '--workflows', 'workflows.ts', '--public-url', 'https://a.example/b/'], options);
  const handle = await m.client.workflow.start('collect', m.ids());
  const url = await vi.waitUntil(async () => (await handle.describe()).memo?.url as string, PATIENT);
  expect(url).toMatch(/^https:\/\/a\.example\/b\/webhooks\/[0-9a-f]{64}$/);
  await fetch(url.replace('https://a.example/b', node.url), { method: 'POST', body: 'end' });
  expect(await handle.result()).toEqual([]);
});
