import { join } from 'node:path';
import { expect, test } from 'vitest';
import { launch, ROOT } from '../support/processes';

test('the demo behind npm start kills a node, and every order passes its checks', async () => {
  const demo = launch([join(ROOT, 'examples/orders/demo.mjs')]);
  const { code, stdout, stderr } = await demo.exited;

  expect(code, stdout + stderr).toBe(0);
  expect(stdout.match(/✓ order-\d/g)).toHaveLength(8);
});
