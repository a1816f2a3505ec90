// Saves what this release stores, for every later one to open: npm run build && npx tsx tests/format/make.ts
import { strict as assert } from 'node:assert';
import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import os from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { gunzipSync, gzipSync } from 'node:zlib';
import { startServer } from 'jetmesh';
import { begin } from './scene/begin';
import { finish } from './scene/finish';
import { finishFormat2, publishUnread } from './scene/format-2';
import { namespace, type Nodes, startNodes } from './scene/nodes';
import { SHORT_MS } from './scene/workflows';

const root = join(__dirname, '../..');
const realHost = os.hostname();
// Nothing of this machine may be stored.
os.hostname = () => 'host';
Error.stackTraceLimit = 0;

/** The nodes have a process of their own, which is killed so that work is left in their hands. */
async function runNodes(address: string): Promise<void> {
  process.on('disconnect', () => process.exit(1));
  process.send!(await begin(await startNodes(address, 'then'), root));
}

async function saveRunsInFlight(dataDir: string, folder: string): Promise<void> {
  const server = await startServer({ dataDir, sync: false });
  const nodes = fork(__filename, ['--nodes', server.address]);
  const exited = once(nodes, 'exit');
  const [dueMs] = await Promise.race([once(nodes, 'message'), exited.then(() => assert.fail('The nodes failed.'))]);
  nodes.kill('SIGKILL');
  await exited;
  await publishUnread(server.address);
  const backup = ['backup', join(folder, 'backup'), '--address', server.address, '--namespace', namespace];
  execFileSync(process.execPath, [join(root, 'dist/mesh-node/cli/main.js'), ...backup], { stdio: 'inherit' });
  await server.stop();
  assert(Date.now() < dueMs, 'A short wait ended before it was saved. Try again when the machine is less busy.');
  const anonymous = ['--owner=0', '--group=0', '--numeric-owner'];
  execFileSync('tar', ['-czf', join(folder, 'data.tar.gz'), ...anonymous, '-C', dataDir, 'jetstream']);
}

async function historiesOf({ client }: Nodes): Promise<object[]> {
  const histories: object[] = [];
  for (const query of ['', `WorkflowType = '__jetmesh_schedule'`]) {
    for await (const { history } of client.workflow.list({ query }).intoHistories()) histories.push(history);
  }
  return histories;
}

async function saveHistories(dataDir: string, folder: string): Promise<void> {
  const server = await startServer({ dataDir, sync: false });
  const nodes = await startNodes(server.address, 'now');
  await finishFormat2(nodes);
  await finish(nodes);
  const histories = await historiesOf(nodes);
  const bundles: Record<string, string> = {};
  for (const { version } of await nodes.client.quorum.versions())
    bundles[version] = (await nodes.client.quorum.fetchBundle(version)).code;
  await nodes.stop();
  await server.stop();
  writeFileSync(join(folder, 'histories.json.gz'), gzipSync(JSON.stringify({ bundles, histories }), { level: 9 }));
}

/** With all that is base64 within it decoded too. */
function spelledOut(text: string): string {
  const parts = text.match(/[A-Za-z\d+/]{40,}/g) ?? [];
  return [text, ...parts.map((part) => spelledOut(Buffer.from(part, 'base64').toString('latin1')))].join('\n');
}

async function make(): Promise<void> {
  const { version } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const target = join(__dirname, 'releases', version);
  const mayWrite = !existsSync(target) || process.argv.includes('--replace');
  assert(mayWrite, `The data of ${version} is saved already. If it has not been released, pass --replace.`);

  const scratch = mkdtempSync(join(os.tmpdir(), 'jetmesh-release-'));
  process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));
  const [dataDir, folder] = [join(scratch, 'data'), join(scratch, 'saved')];
  mkdirSync(folder);
  await saveRunsInFlight(dataDir, folder);
  await sleep(SHORT_MS);
  await saveHistories(dataDir, folder);
  for (const name of ['data.tar.gz', 'backup', 'histories.json.gz']) {
    const text = spelledOut(gunzipSync(readFileSync(join(folder, name))).toString('latin1'));
    // A very short host name would be found by chance.
    for (const local of [root, scratch, `${os.homedir()}/`, 'node_modules', realHost].filter((it) => it.length > 5)) {
      const at = text.indexOf(local);
      assert(at < 0, `${name} holds "${local}", in ${JSON.stringify(text.slice(Math.max(0, at - 200), at + 200))}`);
    }
  }
  cpSync(folder, target, { recursive: true });
  console.log(`Saved ${target}`);
}

void (process.argv[2] === '--nodes' ? runNodes(process.argv[3]) : make());
