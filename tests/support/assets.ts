import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';

/** The names of a namespace's streams, and of their consumers as `<stream> <consumer>`, without the namespace. */
export async function assetsOf({ address, namespace }) {
  const nats = await connect({ servers: address });
  const names: string[] = [];
  try {
    const { streams, consumers } = await jetstreamManager(nats);
    for await (const stream of streams.names()) {
      const [, name] = stream.split(`jetmesh_${namespace}_`);
      if (name === undefined) continue;
      names.push(name);
      for await (const consumer of consumers.list(stream)) names.push(`${name} ${consumer.name}`);
    }
  } finally {
    await nats.close();
  }
  return names.toSorted();
}
