import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';

/** Counts the messages that `work` publishes to any stream, and their bodies' bytes, by listening in. */
export async function countStored({ address, login }, work) {
  const nats = await connect({ servers: address, ...login });
  const stored = { messages: 0, bytes: 0 };
  const callback = (_, { data }) => {
    stored.messages++;
    stored.bytes += data.length;
  };
  for await (const { config } of (await jetstreamManager(nats)).streams.list()) {
    for (const subject of config.subjects ?? []) nats.subscribe(subject, { callback });
  }
  await nats.flush();
  await work();
  await nats.drain();
  return stored;
}
