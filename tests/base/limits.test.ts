import { join } from 'node:path';
import { expect, test } from 'vitest';
import { useServer } from '../support/mesh';
import { launch } from '../support/processes';

const mesh = useServer();

test('each limit refuses what is far past it, by name and within a heap of 256 MB', { timeout: 180_000 }, async () => {
  const { address, namespace } = await mesh();
  const script = join(__dirname, 'fixtures/past-limits.mjs');
  const { exited, logs } = launch(['--max-old-space-size=256', script, String(address), namespace]);
  const { code, stderr } = await exited;
  expect(code, stderr.slice(-3_000)).toBe(0);

  const [last, ...refusals] = logs().toReversed();
  expect(refusals.length).toBeGreaterThan(100);
  expect(refusals.filter(({ pattern, message }) => !new RegExp(pattern).test(message))).toEqual([]);
  expect(last).toEqual({ status: 'RUNNING' });
});
