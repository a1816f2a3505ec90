import { createServer } from 'node:net';
import { connect } from '@nats-io/transport-node';
import { AesGcmCodec } from 'jetmesh/common';
import { bundleWorkflowCode } from 'jetmesh/worker';
import { setDefaultSignalHandler } from 'jetmesh/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { groups } from '../../../mesh-node/cli/commands';
import { startNats } from '../../support/cluster';
import { useServer, UNHURRIED } from '../../support/mesh';
import { envOf, jetmesh, type ProcessOptions, scratchFolder, userProject } from '../../support/processes';
import { WORKFLOWS } from './fixtures/code';

const mesh = useServer();
const activities = { refuse: () => Promise.reject(new RangeError('Out of stock')) };

/** A mesh, and ways to run a command against it. */
async function setUp() {
  const opened = await mesh();
  const run = (args: string[], options?: ProcessOptions) => jetmesh(args, { ...options, env: envOf(opened) });
  const text = async (args: string[], options?: ProcessOptions) => {
    const ended = await run(args, options);
    expect(ended.code, ended.stderr).toBe(0);
    return ended.stdout;
  };
  const json = async (args: string[], options?: ProcessOptions) => JSON.parse(await text([...args, '--json'], options));
  return { ...opened, run, text, json, serve: () => opened.worker({ workflowsPath: WORKFLOWS, activities }) };
}

async function expectRefusal(ending: ReturnType<typeof jetmesh>, message: RegExp) {
  const { code, stdout, stderr } = await ending;
  expect(stderr).toMatch(message);
  expect(stderr).not.toMatch(/^\s+at /m);
  expect({ code, stdout }).toEqual({ code: 1, stdout: '' });
}

test('start needs no node, and takes arguments in order from flags, files and stdin', async () => {
  const { json, text, serve } = await setUp();
  const cwd = scratchFolder({
    'utf16.json': Buffer.from('\ufeff"naïve"\r\n', 'utf16le'),
    'marked.json': '\ufeff{"id": "12345678901234567891"}',
  });
  const input = ['-f', 'utf16.json', '--input', '1', '--input-file', '-', '-f', 'marked.json', '-i', 'null'];

  const started = await json(['start', 'echo', '--workflow-id', 'a b.*', ...input], { cwd, stdin: '[true]' });
  await serve();

  expect(started).toEqual({ workflowId: 'a b.*', runId: expect.any(String), workflowType: 'echo', taskQueue: 'work' });
  const result = JSON.parse(await text(['--json', 'result', 'a b.*']));
  expect(result).toEqual(['naïve', 1, [true], { id: '12345678901234567891' }, null]);
});

test('values that JSON lacks are printed without loss', async () => {
  const { json, text, serve } = await setUp();
  await serve();

  const { result } = await json(['start', 'exotic', '-w', 'x', '--wait']);
  const [shown, history] = await Promise.all([text(['result', 'x']), json(['history', 'x'])]);

  expect(result).toEqual({
    date: '1970-01-01T00:00:00.000Z',
    big: '1180591620717411303424',
    bytes: 'AQID',
    byName: { a: 1 },
    byNumber: [[1, 'a']],
    set: ['NaN'],
  });
  expect(shown).toContain('big: 1180591620717411303424n');
  expect(shown).toContain("Map(1) { 1 => 'a' }");
  expect(history.events.at(-1)).toMatchObject({ type: 'closed', outcome: { result } });
});

test('signal, update, query, cancel and terminate steer a run', async () => {
  const { client, taskQueue, run, text, serve } = await setUp();
  await serve();
  for (const workflowId of ['one', 'two']) await client.workflow.start('counter', { taskQueue, workflowId });

  await text(['signal', 'one', 'add', '-i', '7']);
  expect(await text(['update', 'one', 'multiply', '-i', '6'])).toBe('42\n');
  await expectRefusal(run(['update', 'one', 'multiply', '-i', '0']), /caused by Error: Zero is not allowed/);
  expect(await text(['query', 'one', 'total'])).toBe('42\n');
  await Promise.all([text(['cancel', 'one']), text(['terminate', 'two', '--reason', 'Placed twice'])]);

  await expectRefusal(run(['result', 'one']), /cancelled/);
  expect(await text(['describe', 'two'])).toMatch(/Status +TERMINATED\nFailure +TerminatedFailure: Placed twice/);
});

test('signal warns of a name that the run has no handler for, and sends it all the same', async () => {
  const { client, taskQueue, run, serve } = await setUp();
  const handle = await client.workflow.start('counter', { taskQueue, workflowId: 'one' });
  expect(await run(['signal', 'one', 'early'])).toMatchObject({ code: 0, stdout: 'Sent early to one\n', stderr: '' });
  await serve();
  await handle.query('total');

  expect(await run(['signal', 'one', 'add', '-i', '1'])).toMatchObject({ code: 0, stderr: '' });
  expect(await run(['signal', 'one', 'ad'])).toMatchObject({
    code: 0,
    stdout: 'Sent ad to one\n',
    stderr: expect.stringMatching(/^warning: one has no signal handler named "ad".*It has: add/),
  });
});

test('signal does not warn of a name that a default handler takes, and says if it could not check', async () => {
  const { client, taskQueue, run, worker } = await setUp();
  const takesAny = () => new Promise(() => setDefaultSignalHandler(() => {}));
  await worker({ workflows: { takesAny } });
  await (await client.workflow.start('takesAny', { taskQueue, workflowId: 'any' })).query('__stack_trace');
  expect(await run(['signal', 'any', 'whatever'])).toMatchObject({ code: 0, stderr: '' });

  await client.workflow.start('unknownType', { taskQueue, workflowId: 'stuck' });
  expect(await run(['signal', 'stuck', 'go'])).toMatchObject({
    code: 0,
    stdout: 'Sent go to stuck\n',
    stderr: expect.stringMatching(/^warning: the signal was sent, but could not be checked/),
  });
});

test('deploy says that --preload-modules does nothing to a finished bundle', async () => {
  const { run } = await setUp();
  const cwd = scratchFolder({ 'bundle.js': (await bundleWorkflowCode({ workflowsPath: WORKFLOWS })).code });

  expect(await run(['deploy', 'v1', '--bundle', 'bundle.js', '--preload-modules', 'zod'], { cwd })).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Deployed v1'),
    stderr: expect.stringMatching(/^warning: --preload-modules is ignored.*bundleWorkflowCode/),
  });
});

test('describe shows what a run waits for, and result --timeout gives up without harming it', async () => {
  const { client, ids, run, text, serve } = await setUp();
  await serve();
  const handle = await client.workflow.start('stuck', ids());
  const attempt = async () => (await handle.describe()).pendingActivities[0]?.attempt;
  await expect.poll(attempt, { timeout: 30_000 }).toBe(2);

  await expectRefusal(run(['result', handle.workflowId, '--timeout', '50ms']), /has no result yet/);

  const shown = await text(['describe', handle.workflowId]);
  expect(shown).toMatch(/Pending activities\n.*\n +1 +refuse +work +SCHEDULED +2 .*RangeError: Out of stock/);
  expect(shown).toMatch(/Status +RUNNING\n[^]*Pending timers/);
});

test("a failure exits 1 with its cause, and users' text neither acts on the terminal nor forges a line", async () => {
  const { run, serve } = await setUp();
  await serve();
  const nasty = '\u001b]0;x\u0007\u009b2J\u202e\r\nStatus  COMPLETED';

  const started = await run(['start', 'failing', '-w', nasty, '-i', JSON.stringify(nasty), '--wait']);
  const [described, history, asJson] = await Promise.all(
    [['describe'], ['history'], ['result', '--json']].map((command) => run([...command, nasty])),
  );

  expect(started).toMatchObject({ code: 1, stderr: expect.stringContaining('caused by Declined: \\u001b]0;x') });
  for (const { stdout, stderr } of [started, described, history, asJson]) {
    expect(stdout + stderr).toMatch(/^[ -~\n]+$/);
    expect(stdout + stderr).not.toMatch(/^\s*Status {2}COMPLETED/m);
  }
  expect(JSON.parse(asJson.stderr).error).toMatchObject({ cause: { type: 'Declined', message: nasty } });
});

test('--data-converter reads and writes what a codec has sealed', async () => {
  const { json, worker } = await setUp();
  const options = { keys: { k: new Uint8Array(32) }, currentKeyId: 'k' };
  await worker({ workflowsPath: WORKFLOWS, dataConverter: { payloadCodecs: [new AesGcmCodec(options)] } });
  const cwd = userProject({
    'codec.mjs': `import { AesGcmCodec } from 'jetmesh/common';
      const codec = new AesGcmCodec({ keys: { k: new Uint8Array(32) }, currentKeyId: 'k' });
      export const dataConverter = { payloadCodecs: [codec] };`,
  });

  const start = ['start', 'echo', '-w', 'sealed', '-i', '"secret"', '--wait', '--data-converter', 'codec.mjs'];
  expect((await json(start, { cwd })).result).toEqual(['secret']);
  expect(JSON.stringify(await json(['history', 'sealed']))).not.toContain('secret');
});

test('a malformed start message becomes a dead letter, blocks nothing, and can be corrected', async () => {
  const { address, namespace, client, run, text, json, serve } = await setUp();
  await serve();
  const nats = await connect({ servers: address });
  const good = '{"workflowType": "echo", "workflowId": "good", "args": [1]}';
  for (const body of ['{oops', '{"args": []}', '[]', good])
    await nats.request(`jetmesh.${namespace}.start.work`, body, UNHURRIED);
  await nats.close();
  expect(await client.workflow.result('good')).toEqual([1]);
  await expect.poll(() => client.deadLetters.list(), { timeout: 30_000 }).toHaveLength(3);

  const letters: { id: string; body: string }[] = await json(['dlq', 'list']);
  const idOf = (body: string) => letters.find((letter) => letter.body === body)!.id;
  expect(await text(['dlq', 'list'])).toMatch(/start +work +The start message is not JSON/);
  await text(['dlq', 'retry', idOf('{oops'), '-i', '{"workflowType": "echo", "workflowId": "fixed", "args": [2]}']);
  await text(['dlq', 'ack', idOf('[]')]);
  await expectRefusal(run(['dlq', 'purge']), /--all/);

  expect(await json(['dlq', 'purge', '--all'])).toEqual({ purged: 1 });
  expect(await client.workflow.result('fixed')).toEqual([2]);
});

test('an unknown workflow type says so, and waits for a node that has it', async () => {
  const { client, ids, text, serve, worker } = await setUp();
  await serve();
  const handle = await client.workflow.start('later', ids());
  await expect.poll(async () => (await handle.describe()).paused, { timeout: 30_000 }).toBeDefined();

  expect(await text(['describe', handle.workflowId])).toMatch(/has the workflow type "later"/);
  await worker({ workflows: { later: async () => 'done' } });
  expect(await handle.result()).toBe('done');
});

test.each<[string[], RegExp]>([
  [['start', 'echo', '-i', 'Ada'], /--input is not JSON.*double quotes/],
  [['start', 'echo', '-i', '{"id": 12345678901234567891}'], /would round\. Put it in quotes/],
  [['start', 'echo', '-f', 'latin1.json'], /Cannot read latin1\.json.*save it as UTF-8/],
  [['start', 'echo', '--delay', 'soon'], /--delay.*Give a duration/],
  [['describe', 'nobody'], /not found for ID: nobody\. Check the id/],
  [['deploy', 'workflows.ts', '--version', 'v1'], /goes with no command/],
  [['node'], /Give it --workflows, --activities or both/],
  [['node', '--activities', 'missing.ts'], /missing\.ts, which does not exist/],
  [['node', '--activities', 'empty.js'], /exports no named function/],
  [['node', '--workflows', 'broken.ts'], /do not compile:\n +broken\.ts:1:/],
])('%j is refused with cause and remedy', async (args, message) => {
  const files = { 'latin1.json': Buffer.from('"é"', 'latin1'), 'empty.js': '', 'broken.ts': 'export const = 1' };
  await expectRefusal((await setUp()).run(args, { cwd: scratchFolder(files) }), message);
});

test('a second start names the id that is taken, and a way on', async () => {
  const { run, text } = await setUp();
  const start = ['start', 'echo', '--workflow-id', 'twice'];
  await text(start);

  await expectRefusal(run(start), /already started for ID: twice\. Give another --workflow-id/);
  expect(JSON.parse((await run([...start, '--json'])).stderr).error.name).toBe('WorkflowExecutionAlreadyStartedError');
});

test('with --json, a mistake in the command line is JSON too', async () => {
  const { code, stdout, stderr } = await jetmesh(['describe', 'a', '--bogus', '--json']);

  expect({ code, stdout }).toEqual({ code: 1, stdout: '' });
  expect(JSON.parse(stderr)).toEqual({ error: { name: 'UsageError', message: "unknown option '--bogus'" } });
});

test('a server without JetStream, one that has stopped, and one that is not NATS are each named', async () => {
  const server = await startNats({ jetstream: false });
  onTestFinished(() => server.stop());
  const expectBoth = (address: string, message: RegExp) =>
    Promise.all(
      [
        ['start', 'echo'],
        ['node', '--workflows', WORKFLOWS],
      ].map((command) => expectRefusal(jetmesh([...command, '--address', address]), message)),
    );

  await expectBoth(server.address, /JetStream.*-js/);
  await server.kill();
  await expectBoth(server.address, /Cannot reach NATS at 127\.0\.0\.1:\d+.*jetmesh dev/);

  const stranger = createServer((socket) => socket.on('error', () => {}).end('220 mail\r\n'));
  await new Promise<void>((resolve) => stranger.listen(server.port, '127.0.0.1', resolve));
  onTestFinished(() => void stranger.close());
  await expectRefusal(jetmesh(['describe', 'x', '--address', server.address]), /does not speak NATS/);
});

test("every command's help has an example of that command", () => {
  const commands = Object.values(groups).flatMap((group) => group.flatMap((it) => [it, ...it.commands]));
  expect(commands.length).toBeGreaterThan(10);
  for (const command of commands) {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(help).toMatch(new RegExp(`Example:\\n  jetmesh (\\w+ )?${command.name()}\\b`));
  }
});
