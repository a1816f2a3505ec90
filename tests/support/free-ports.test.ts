import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { freePort, freePorts } from '../../scripts/free-ports.mjs';

test('ports for test servers differ, and lie below those that the system hands out', async () => {
  const ports = await freePorts(100);
  expect(new Set(ports).size).toBe(100);
  expect(Math.max(...ports)).toBeLessThan(32_768);
});

test('a port that is claimed or listened on is not given out', async () => {
  const listener = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void listener.close());
  await once(listener, 'listening');
  for (const port of [await freePort(), (listener.address() as AddressInfo).port])
    await expect(freePort([port, port + 1])).rejects.toThrow(`No port from ${port} to ${port} is free.`);
});
