import { mkdirSync, rmdirSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from '@nats-io/transport-node';
import type { TestServer } from './cluster';

/**
 * Makes a server with no accounts disable a stream, as it does after any write error. A folder takes the name of the
 * stream's next block file, and messages to `subject` fill the current one. A restart of the server mends the stream.
 */
export async function disableStream(server: TestServer, stream: string, subject: string) {
  const nextBlock = join(server.dir, 'jetstream/$G/streams', stream, 'msgs/2.blk');
  const nats = await connect({ servers: server.address });
  mkdirSync(nextBlock);
  for (let index = 0; index < 12; index++) nats.publish(`${subject}.${index}`, Buffer.alloc(900_000));
  // An unanswered write shows that the server has met the folder.
  const last = await nats.request(`${subject}.last`, '', { timeout: 2_000 }).catch(() => undefined);
  await nats.close();
  if (last) throw new Error(`${stream} still takes writes: ${last.string()}`);
  rmdirSync(nextBlock);
}
