import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';

/** Every message that the server holds for a namespace, as anyone with a plain NATS client could read it. */
export async function storedMessages({ address, namespace }) {
  const nats = await connect({ servers: address });
  const messages: { subject: string; data: Buffer }[] = [];
  try {
    const { streams } = await jetstreamManager(nats);
    for await (const { config } of streams.list()) {
      if (!config.name.includes(namespace)) continue;
      for (let seq = 1; ;) {
        const found = await streams.getMessage(config.name, { seq, next_by_subj: '>' } as any);
        if (!found) break;
        messages.push({ subject: found.subject, data: Buffer.from(found.data) });
        seq = found.seq + 1;
      }
    }
  } finally {
    await nats.close();
  }
  return messages;
}

export async function publishStart({ address, namespace, taskQueue }, body: string) {
  const nats = await connect({ servers: address });
  await nats.request(`jetmesh.${namespace}.start.${taskQueue}`, body, { timeout: 20_000 });
  await nats.close();
}
