// The project that `jetmesh init` writes. It works whether its package is CommonJS or ESM.

export const SCRIPTS: Record<string, string> = {
  dev: 'jetmesh dev --workflows src/workflows.ts --activities src/activities.ts',
  worker: 'tsx src/worker.ts',
  client: 'tsx src/client.ts',
  test: 'tsc --noEmit && tsx --test src/*.test.ts',
};

export const DEV_DEPENDENCIES: Record<string, string> = {
  '@types/node': '^20.19.0',
  tsx: '^4.20.0',
  typescript: '^5.9.0',
};

// ops/.env holds the mesh's passwords, and npm does not install the .gitignore beside it.
export const IGNORED = ['node_modules', '.jetmesh', '.env'];

const compilerOptions = {
  target: 'es2022',
  lib: ['es2023', 'esnext.disposable'],
  module: 'preserve',
  types: ['node'],
  strict: true,
  skipLibCheck: true,
  noEmit: true,
};

export const FILES: Record<string, string> = {
  'tsconfig.json': `${JSON.stringify({ compilerOptions, include: ['src'] }, null, 2)}\n`,

  'src/activities.ts': `// Activities do the real work. One that throws is tried again, so each should be safe to repeat.

export async function reserve(item: string): Promise<string> {
  return \`reservation-\${item}\`;
}

export async function ship(reservation: string): Promise<string> {
  return \`Shipped \${reservation}\`;
}

export async function release(reservation: string): Promise<string> {
  return \`Released \${reservation}\`;
}
`,

  'src/workflows.ts': `// A workflow says what happens in which order. Each step is stored, so it survives any crash or restart.
import { condition, defineSignal, proxyActivities, setHandler } from 'jetmesh/workflow';
import type * as activities from './activities';

const { reserve, ship, release } = proxyActivities<typeof activities>({ startToCloseTimeout: '1 minute' });

export const approve = defineSignal('approve');

export async function order(item: string): Promise<string> {
  let isApproved = false;
  setHandler(approve, () => {
    isApproved = true;
  });
  const reservation = await reserve(item);
  return (await condition(() => isApproved, '3 days')) ? ship(reservation) : release(reservation);
}
`,

  'src/worker.ts': `// Runs the workflows and activities. Any number of these share the work.
import { Worker } from 'jetmesh/worker';
import * as activities from './activities';

async function main(): Promise<void> {
  const worker = await Worker.create({ taskQueue: 'default', workflowsPath: 'src/workflows.ts', activities });
  await Promise.all([worker.run(), worker.ready().then(() => console.log('The worker is ready.'))]);
}

void main();
`,

  'src/client.ts': `// Starts an order, approves it, and waits for its result.
import { randomUUID } from 'node:crypto';
import { Client } from 'jetmesh';
import { approve, order } from './workflows';

async function main(): Promise<void> {
  const workflowId = \`order-\${randomUUID()}\`;
  const handle = await new Client().workflow.start(order, { workflowId, taskQueue: 'default', args: ['tea'] });
  await handle.signal(approve);
  console.log(await handle.result());
}

void main();
`,

  'src/workflows.test.ts': `// Runs the real engine in memory, with a clock that skips ahead: three days take a moment.
import assert from 'node:assert/strict';
import { test, type TestContext } from 'node:test';
import { TestWorkflowEnvironment } from 'jetmesh/testing';
import { Worker } from 'jetmesh/worker';
import * as activities from './activities';
import { approve, order } from './workflows';

async function startOrder(t: TestContext) {
  const env = await TestWorkflowEnvironment.createTimeSkipping();
  t.after(() => env.teardown());
  const taskQueue = 'test';
  const connection = env.nativeConnection;
  const worker = await Worker.create({ connection, taskQueue, workflowsPath: 'src/workflows.ts', activities });
  const handle = await env.client.workflow.start(order, { workflowId: 'order', taskQueue, args: ['tea'] });
  return { worker, handle };
}

test('an approved order is shipped', async (t) => {
  const { worker, handle } = await startOrder(t);
  await handle.signal(approve);
  assert.equal(await worker.runUntil(handle.result()), 'Shipped reservation-tea');
});

test('an order that nobody approves is released', async (t) => {
  const { worker, handle } = await startOrder(t);
  assert.equal(await worker.runUntil(handle.result()), 'Released reservation-tea');
});
`,

  'README.md': `# A jetmesh project

An order is reserved, waits up to three days for approval, and is then shipped or released.

| File                    | Holds                                       |
| ----------------------- | ------------------------------------------- |
| \`src/workflows.ts\`      | What happens in which order                 |
| \`src/activities.ts\`     | The real work                               |
| \`src/client.ts\`         | A program that starts an order              |
| \`src/worker.ts\`         | A program that runs the code, as \`dev\` does |
| \`src/workflows.test.ts\` | Tests, which need no server                 |

Install and test it:

\`\`\`sh
npm install
npm test
\`\`\`

Start NATS and a node. It reloads when you edit the code, keeps its runs in \`.jetmesh/\`, and logs the URL of its dashboard:

\`\`\`sh
npm run dev
\`\`\`

In a second terminal, run an order from a program. It prints \`Shipped reservation-tea\`:

\`\`\`sh
npm run client
\`\`\`

Or steer one by hand. Stop \`npm run dev\` and start it again between any two of these, and the order goes on:

\`\`\`sh
npx jetmesh start order --workflow-id order-1 --input '"coffee"'
npx jetmesh describe order-1
npx jetmesh signal order-1 approve
npx jetmesh result order-1
npx jetmesh history order-1
\`\`\`

Add a worker, which takes its share of the work. In production, run as many as you like with \`JETMESH_ADDRESS\` set to your NATS servers:

\`\`\`sh
npm run worker
\`\`\`

To run it as containers, copy \`node_modules/jetmesh/ops\` into this folder, and follow the README.md in it.
`,
};
