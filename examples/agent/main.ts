import type { UIMessageChunk } from 'ai';
import { Client, startServer, Worker } from 'jetmesh';
import { agentPlugin } from 'jetmesh/agent';
import { support } from './agents';

async function main(): Promise<void> {
  const { address, stop } = await startServer();
  const taskQueue = 'chat';
  const client = new Client({ address });
  const worker = await Worker.create({ address, taskQueue, plugins: [agentPlugin([support])] });

  await worker.runUntil(async () => {
    const prompt = 'Where is order 17?';
    const handle = await client.workflow.start(support, { taskQueue, workflowId: 'chat-1', args: [{ prompt }] });
    for await (const entry of handle.readStream<UIMessageChunk>()) {
      if (entry.type !== 'chunk') continue;
      const chunk = entry.value;
      if (chunk.type === 'text-delta') process.stdout.write(chunk.delta);
      if (chunk.type === 'text-end') process.stdout.write('\n');
      if (chunk.type === 'tool-output-available') console.log(`  ${JSON.stringify(chunk.output)}`);
      if (chunk.type === 'tool-approval-request') {
        const { escalations } = await client.escalations.listPage({ role: 'finance', status: 'pending' });
        const [{ id, metadata }] = escalations;
        console.log(`  Finance approves ${metadata.input.cents} cents`);
        await client.escalations.resolve(id, { approved: true });
      }
    }
  });
  await stop();
}

void main();
