import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '@nats-io/transport-node';
import { expect, onTestFinished, test } from 'vitest';
import { bytes, collect, eventually, LANE, natsBackend } from './helpers';
import { startNats } from '../support/cluster';

test('demand that came in pieces idles as one pull, and is still met in full (G10)', async () => {
  const server = await startNats();
  const spy = await connect({ servers: server.address });
  onTestFinished(() => spy.close().then(server.stop));
  const batches: number[] = [];
  spy.subscribe('$JS.API.CONSUMER.MSG.NEXT.>', { callback: (_, pull) => void batches.push(pull.json<any>().batch) });
  await spy.flush();

  const queue = (await natsBackend({ address: server.address }).open('ns')).queue('q');
  const { consumer, until } = collect(queue, { ...LANE, leaseMs: 2_000 });
  await consumer.ready();
  for (let piece = 0; piece < 10; piece++) await sleep(30, consumer.request(1));
  await eventually(() => expect(batches.slice(-2)).toEqual([10, 10]));
  await Promise.all(Array.from({ length: 10 }, (_, n) => queue.send(`t.${n}`, bytes('x'))));
  await until(10);
});
