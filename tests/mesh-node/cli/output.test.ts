import { join } from 'node:path';
import { expect, test } from 'vitest';
import { usersFrames } from '../../../mesh-node/cli/output';
import { ROOT } from '../../support/processes';

test("a stack is shown without the frames of Node and of jetmesh, and with a user's folders of any name", () => {
  const users = ['at invoice (/app/workflows.ts:5:9)', 'at charge (/app/dist/src/worker/pay.js:1:1)'];
  const others = [
    'at process.processTicksAndRejections (node:internal/process/task_queues:95:5)',
    `at run (${join(ROOT, 'dist/src/sandbox/execution/execution.js')}:1:1)`,
    'at run (/app/node_modules/jetmesh/dist/src/sandbox/execution/execution.js:1:1)',
    'at run (C:\\app\\node_modules\\jetmesh\\dist\\src\\node\\activities\\attempt.js:1:1)',
  ];
  const stack = ['Error: No tax', ...[...others, ...users].map((frame) => `    ${frame}`)].join('\n');
  expect(usersFrames(stack)).toEqual(users);
});
