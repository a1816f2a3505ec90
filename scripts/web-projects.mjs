// A Next.js application and a bundled client, each built for production, and each with a worker in another process.
import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';
import { freePort } from './free-ports.mjs';

const TIMEOUT_MS = 600_000;
const NEXT = 'node_modules/next/dist/bin/next';

const WORKFLOWS = `import { getStream, registerClass } from 'jetmesh/workflow';

export class Tally {
  constructor(readonly words: number) {}
}
registerClass(Tally);

async function say(word: string) {
  'use step';
  await getStream<string>().write(word.toUpperCase() + ' ');
}

export async function recite(words: string[]) {
  'use workflow';
  for (const word of words) await say(word);
  return new Tally(words.length);
}
`;

const NEXT_FILES = {
  'next.config.mjs': `import { withJetmesh } from 'jetmesh/next';\nexport default withJetmesh();\n`,
  'app/recite/route.ts': `import { start } from 'jetmesh/client';
import { recite } from '../../recite';

export async function POST(request: Request) {
  const run = await start(recite, [await request.json()], { workflowId: 'from-next' });
  async function* text() {
    for await (const entry of run.readStream<string>()) if (entry.type === 'chunk') yield Buffer.from(entry.value);
  }
  return new Response((ReadableStream as any).from(text()));
}
`,
  // The entry that also has the worker, a registered class, and a search.
  'app/runs/route.ts': `import { Client, getRun } from 'jetmesh';
import { Tally } from '../../recite';

export async function POST() {
  const result = await getRun('from-next').result();
  const { count } = await new Client().workflow.count("WorkflowType = 'recite'");
  return Response.json({ isTally: result instanceof Tally, count });
}
`,
};

const CLIENT = `import { Client, start } from 'jetmesh/client';

async function main() {
  const client = new Client();
  const run = await start('recite', [['to', 'be']], { workflowId: 'from-bundle' });
  let text = '';
  for await (const entry of run.readStream()) if (entry.type === 'chunk') text += entry.value;
  await run.result();
  const listed = [];
  for await (const { workflowId } of client.workflow.list()) listed.push(workflowId);
  console.log(JSON.stringify({ text, listed, count: (await client.workflow.count()).count }));
}
void main();
`;

function write(folder, files) {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
}

/** Starts a process, waits for a line of its output, and ends it once `work` is done. */
async function whileRunning(args, options, readyLine, work) {
  const child = spawn(process.execPath, args, { ...options, stdio: ['ignore', 'pipe', 'inherit'] });
  const closed = once(child, 'close');
  const deadline = setTimeout(() => child.kill('SIGKILL'), TIMEOUT_MS);
  try {
    let isReady = false;
    for await (const line of createInterface({ input: child.stdout })) if ((isReady = readyLine.test(line))) break;
    assert.ok(isReady, `${args.join(' ')} ended before it was ready`);
    child.stdout.resume();
    return await work();
  } finally {
    child.kill('SIGTERM');
    await closed;
    clearTimeout(deadline);
  }
}

/** Serves the workflows with `jetmesh dev`, and gives `work` the environment of a program that uses them. */
async function withWorker(cwd, extraEnv, work) {
  write(cwd, { 'recite.ts': WORKFLOWS });
  const inherited = Object.entries(process.env).filter(([name]) => !/^(NODE_PATH|JETMESH_(?!NATS_SERVER))/.test(name));
  const own = { JETMESH_ADDRESS: `127.0.0.1:${await freePort()}`, JETMESH_HTTP_PORT: '0' };
  const env = { ...Object.fromEntries(inherited), ...own, ...extraEnv };
  const args = ['node_modules/jetmesh/dist/mesh-node/cli/main.js', 'dev', '--workflows', 'recite.ts'];
  rmSync(join(cwd, '.jetmesh'), { recursive: true, force: true });
  return whileRunning(args, { cwd, env }, /\bready\b/, () => work(env));
}

const node = (args, options) => promisify(execFile)(process.execPath, args, { ...options, timeout: TIMEOUT_MS });

/** `cwd` has jetmesh, Next.js, React, TypeScript and their types installed. */
export async function runNextApplication(cwd, extraEnv, buildFlags = []) {
  write(cwd, { ...NEXT_FILES, 'recite.ts': WORKFLOWS });
  // The application has no fonts, and only `next dev` looks for updates.
  const offline = { NEXT_TELEMETRY_DISABLED: '1', NEXT_IGNORE_INCORRECT_LOCKFILE: '1' };
  const built = await node([NEXT, 'build', ...buildFlags], { cwd, env: { ...process.env, ...offline } });
  assert.doesNotMatch(built.stdout + built.stderr, /warning|not found/i);
  await withWorker(cwd, { ...extraEnv, ...offline }, async (env) => {
    const port = `${await freePort()}`;
    const post = (path, body) =>
      fetch(`http://127.0.0.1:${port}/${path}`, { method: 'POST', body, signal: AbortSignal.timeout(60_000) });
    await whileRunning([NEXT, 'start', '-H', '127.0.0.1', '-p', port], { cwd, env }, /Ready/, async () => {
      assert.equal(await (await post('recite', '["to", "be"]')).text(), 'TO BE ');
      assert.deepEqual(await (await post('runs')).json(), { isTally: true, count: 1 });
    });
  });
}

/** `cwd` has jetmesh installed. The bundle runs in a folder that holds nothing else. */
export async function runBundledClient(cwd, extraEnv) {
  const alone = mkdtempSync(join(tmpdir(), 'jetmesh-bundle-'));
  try {
    const { build } = createRequire(join(cwd, 'node_modules/jetmesh/package.json'))('esbuild');
    const options = { stdin: { contents: CLIENT, resolveDir: cwd }, outfile: join(alone, 'client.js') };
    const { warnings } = await build({ ...options, bundle: true, minify: true, platform: 'node' });
    assert.deepEqual(warnings, []);
    const { stdout, stderr } = await withWorker(cwd, extraEnv, (env) => node(['client.js'], { cwd: alone, env }));
    assert.equal(stderr, '');
    assert.deepEqual(JSON.parse(stdout), { text: 'TO BE ', listed: ['from-bundle'], count: 1 });
  } finally {
    rmSync(alone, { recursive: true, force: true });
  }
}
