import { randomBytes } from 'node:crypto';
import { Client, startServer, Worker } from 'jetmesh';
import { AesGcmCodec, type DataConverter } from 'jetmesh/common';
import { maskCard } from './workflows';

// A real program reads its keys from a secret store.
const [oldKey, newKey] = [randomBytes(32), randomBytes(32)];

function encryptWith(currentKeyId: string, keys: Record<string, Uint8Array>): DataConverter {
  return { payloadCodecs: [new AesGcmCodec({ keys, currentKeyId })] };
}

async function main(): Promise<void> {
  const { address, stop } = await startServer();
  const taskQueue = 'cards';
  const workflowId = 'card-1';

  const before = new Client({ address, dataConverter: encryptWith('old', { old: oldKey }) });
  await before.workflow.start(maskCard, { taskQueue, workflowId, args: ['4242424242424242'] });

  // The key is rotated while the run is open: the old one still decrypts, and the new one encrypts.
  const dataConverter = encryptWith('new', { old: oldKey, new: newKey });
  const after = new Client({ address, dataConverter });
  const worker = await Worker.create({
    address,
    taskQueue,
    workflowsPath: require.resolve('./workflows'),
    dataConverter,
  });
  console.log(`With both keys: ${await worker.runUntil(after.workflow.result(workflowId))}`);

  for (const [who, client] of Object.entries({ 'the old key': before, 'no key': new Client({ address }) })) {
    console.log(`With ${who}: ${await client.workflow.result(workflowId).catch((error: Error) => error.name)}`);
  }
  await stop();
}

void main();
