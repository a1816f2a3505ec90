import { expect, test } from 'vitest';
import { SpentAlarms } from '../../src/node/driver/spent-alarms';
import { InboxInput } from '../../src/node/ownership/inputs';

test.each([
  ['that only this node has had', { isExclusive: true, forwarded: undefined }, true],
  ['that was passed on at its first delivery', { isExclusive: true, forwarded: 0 }, true],
  ['that another node may hold', { isExclusive: false, forwarded: undefined }, false],
  ['whose original another node may have held', { isExclusive: true, forwarded: 1 }, false],
])("a closed run's alarm %s: %j is spent: %s", (_, { isExclusive, forwarded }, isSpent) => {
  const spent = new SpentAlarms();
  spent.noteTurn({ head: { run: { runId: 'run', status: 'COMPLETED', alarms: [1] } }, events: [{}] } as never);
  const input = { kind: 'alarm', workflowId: 'id', runId: 'run', atMs: 1 } as const;
  const slot = { isExclusive, delivery: { revision: 1, deliveryCount: 1, storedAtMs: 1 } };
  expect(spent.take(new InboxInput({ input, forwarded }, slot as never, 1, {} as never))).toBe(isSpent);
});
