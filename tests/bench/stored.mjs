import { connect } from '@nats-io/transport-node';
import { STEPS } from './workloads.mjs';

const RUNS = 50;

/** Counts the messages that some workflows publish to streams, and their bodies' bytes, by listening in. */
export async function countStored(address, subjects, runOne) {
  const nats = await connect({ servers: address });
  let messages = 0;
  let bytes = 0;
  const callback = (_, { data }) => {
    messages++;
    bytes += data.length;
  };
  for (const subject of subjects) nats.subscribe(subject, { callback });
  await nats.flush();
  for (let run = 0; run < RUNS; run++) await runOne();
  await nats.drain();
  return { messagesPerStep: messages / RUNS / STEPS, bytesPerStep: bytes / RUNS / STEPS };
}
