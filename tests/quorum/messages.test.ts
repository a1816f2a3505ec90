import fc from 'fast-check';
import { expect, test } from 'vitest';
import { bodies, name } from '../support/arbitraries';
import { useServer } from '../support/mesh';
import { checkAsyncProperty } from '../support/property';
import { plainClient } from './helpers';

const mesh = useServer();

test('any quorum message is answered, and leaves the node serving', async () => {
  const { address, namespace, worker, client, ids, logs } = await mesh();
  await worker({ workflows: { alive: async () => true } });
  const { nats, subject } = await plainClient(address, namespace);
  const type = fc.constantFrom('throttle', 'unthrottle', 'throttles', 'activate', 'removeVersion', 'user');
  const fields = { type, taskQueue: name, throttle: fc.integer({ min: -2, max: 2 }) };
  await checkAsyncProperty(
    fc.asyncProperty(fc.oneof(bodies(fields), bodies({ type, version: name })), async (body) => {
      const reply = (await nats.request(subject, body, { timeout: 30_000 })).json<any>();
      expect(reply.ok || reply.error).toBeTruthy();
      expect(reply.error ?? '').not.toMatch(/Cannot read prop|is not a function|is not iterable/);
    }),
    150,
  );
  expect(await client.workflow.execute('alive', ids())).toBe(true);
  expect(logs.filter(({ level }) => level === 'ERROR')).toEqual([]);
});
