import { randomBytes } from 'node:crypto';
import { connect } from '@nats-io/transport-node';
import { tool } from 'ai';
import { agentPlugin, defineAgent } from 'jetmesh/agent';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { useServer } from '../../support/mesh';
import { storedMessages } from '../../support/stored';
import { serveModel, toolResults } from './support';

const mesh = useServer();
const PAGE_BYTES = 10_000;

/** What a conversation of so many steps leaves stored, and all that it wrote to a bucket or queue on the way. */
async function bytesOf(steps: number) {
  const m = await mesh();
  const { model, requests } = await serveModel(({ turn }) =>
    turn < steps ? { calls: { read: {} } } : { text: 'End' },
  );
  const read = tool({ inputSchema: z.object({}), execute: () => randomBytes(PAGE_BYTES / 2).toString('hex') });
  const reader = defineAgent({ name: 'reader', model, tools: { read }, maxSteps: 100 });
  await m.worker({ plugins: [agentPlugin([reader])] });

  // Only now, since a subscriber delays the first write to a stream that has yet to be created.
  const nats = await connect({ servers: m.address });
  let written = 0;
  for (const subject of ['$KV.>', `jetmesh.${m.namespace}.q.>`])
    nats.subscribe(subject, { callback: (_, { data }) => void (written += data.length) });
  await nats.flush();

  await m.client.workflow.execute(reader, { ...m.ids(), args: [{ prompt: 'Read' }] });
  expect(new Set(toolResults(requests.at(-1))).size).toBe(steps);
  await nats.drain();
  return { written, stored: (await storedMessages(m)).reduce((sum, { data }) => sum + data.length, 0) };
}

test('stored bytes grow in proportion to the length of a conversation', async () => {
  const [short, long] = [await bytesOf(15), await bytesOf(60)];
  console.log(`15 steps: ${JSON.stringify(short)}; 60 steps: ${JSON.stringify(long)}`);
  for (const measure of ['stored', 'written'] as const) {
    expect(short[measure]).toBeGreaterThan(15 * PAGE_BYTES);
    // Storing the transcript at each step would make this about 14.
    expect(long[measure] / short[measure]).toBeLessThan(4.4);
  }
});
