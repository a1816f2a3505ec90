import { join } from 'node:path';
import { SpanStatusCode, trace as otel } from '@opentelemetry/api';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { Context, log } from 'jetmesh/activity';
import { openTelemetry } from 'jetmesh/otel';
import { Worker } from 'jetmesh/worker';
import { beforeEach, describe, expect, test } from 'vitest';
import { rejection, useServer } from '../../support/mesh';
import { envOf, ROOT, serve, userProject } from '../../support/processes';
import * as workflows from './fixtures/traced';

const exporter = new InMemorySpanExporter();
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
beforeEach(() => exporter.reset());

const mesh = useServer();
const plugins = [openTelemetry()];
const workflowsPath = join(__dirname, 'fixtures/traced.ts');
const activities = {
  async charge() {
    log.info('charging');
    otel.getTracer('shop').startSpan('bank').end();
    if (Context.current().info.attempt === 1) throw new Error('declined');
  },
  async note() {},
};

const spans = () => exporter.getFinishedSpans();
const named = (name: string) => spans().filter((span) => span.name === name);
const recorded = (name: string, count = 1) => expect.poll(() => named(name).length, { timeout: 20_000 }).toBe(count);
/** Each span as `parent > name`. */
const tree = () =>
  spans()
    .map(({ name, parentSpanContext: parent }) => {
      const above = spans().find((span) => span.spanContext().spanId === parent?.spanId);
      return `${parent ? (above?.name ?? 'missing') : 'root'} > ${name}`;
    })
    .toSorted();

describe.each([
  ['bundled', { workflowsPath }],
  ['in-process', { workflows }],
])('%s workflows', (_, code) => {
  test('make one trace, with no span or log repeated, although every turn is a replay and the node changes', async () => {
    const m = await mesh({ plugins });
    const node = { ...code, activities, plugins, maxCachedWorkflows: 0 };
    const first = await m.worker(node);
    const handle = await otel.getTracer('shop').startActiveSpan('checkout', async (span) => {
      const started = await m.client.workflow.start('order', m.ids());
      await recorded('HandleSignal:packed');
      await first.stop();
      await m.worker(node);
      await started.signal('approve');
      await started.result();
      span.end();
      return started;
    });
    await recorded('RunWorkflow:order', 2);

    expect(tree()).toEqual(
      [
        'root > checkout',
        'checkout > StartWorkflow:order',
        'checkout > SignalWorkflow:approve',
        'SignalWorkflow:approve > HandleSignal:approve',
        ...Array(2).fill('StartWorkflow:order > RunWorkflow:order'),
        'RunWorkflow:order > Trace:order',
        ...Array(2).fill('RunWorkflow:order > RunActivity:charge'),
        ...Array(2).fill('RunActivity:charge > bank'),
        'RunWorkflow:order > RunWorkflow:pack',
        'RunWorkflow:pack > RunActivity:note',
        'RunWorkflow:pack > HandleSignal:packed',
      ].toSorted(),
    );
    const { traceId } = named('checkout')[0].spanContext();
    expect(new Set(spans().map((span) => span.spanContext().traceId))).toEqual(new Set([traceId]));
    expect(named('RunActivity:charge').map(({ status }) => status.message)).toEqual(['declined', undefined]);
    const { workflowId, firstExecutionRunId: runId } = handle;
    expect(named('Trace:order')[0].attributes).toMatchObject({ cents: 1250, 'jetmesh.run.id': runId });

    const logged = (message: string) => m.logs.filter((entry) => entry.message === message).map(({ meta }) => meta);
    expect(logged('ordering')).toMatchObject([{ workflowId, runId, workflowType: 'order', trace_id: traceId }]);
    const ofActivity = { workflowId, workflowRunId: runId, activityId: '1', trace_id: traceId };
    expect(logged('charging')).toMatchObject([1, 2].map((attempt) => ({ ...ofActivity, attempt })));
    expect(logged('Activity failed')).toMatchObject([ofActivity]);

    await Worker.runReplayHistory(code, await m.client.workflow.getHandle(workflowId, runId).fetchHistory());
    expect(named('Trace:order')).toHaveLength(1);
  });
});

test('a run that no trace started is a root, is sampled as a whole, and shows how it ended', async () => {
  const m = await mesh();
  const quiet = await m.worker({ workflows, activities, plugins: [openTelemetry({ sampleRatio: 0 })] });
  await rejection(m.client.workflow.execute('fails', m.ids()));
  await quiet.stop();
  expect(spans()).toEqual([]);

  await m.worker({ workflows, activities, plugins });
  await rejection(m.client.workflow.execute('fails', m.ids()));
  await recorded('RunWorkflow:fails');
  expect(tree()).toEqual(['RunWorkflow:fails > RunActivity:note', 'root > RunWorkflow:fails']);
  expect(named('RunWorkflow:fails')[0].status).toEqual({ code: SpanStatusCode.ERROR, message: 'out of stock' });
});

test('a run that began untraced goes on under tracing, and the other way round', async () => {
  const m = await mesh();
  for (const [before, after] of [
    [[], plugins],
    [plugins, []],
  ]) {
    const first = await m.worker({ workflows, activities, plugins: before });
    const handle = await m.client.workflow.start('races', m.ids());
    await expect.poll(() => handle.query('order'), { timeout: 20_000 }).toHaveLength(2);
    const order = await handle.query('order');
    await first.stop();
    const second = await m.worker({ workflows, activities, plugins: after });
    await handle.signal('approve');
    expect(await handle.result()).toEqual(order);
    await second.stop();
  }
});

test('refuses attributes and options that make no sense', async () => {
  const m = await mesh();
  await m.worker({ workflows });
  expect(await m.client.workflow.execute('misuses', m.ids())).toContain('must be a string, a number or a boolean');
  expect(() => openTelemetry({ sampleRatio: 2 })).toThrow('from 0 to 1');
});

test("a call that an activity makes through its context's client is in the activity's trace", async () => {
  const m = await mesh();
  const note = () => Context.current().client.workflow.start('elsewhere', { taskQueue: 'idle', workflowId: 'other' });
  await m.worker({ workflows, activities: { note: async () => void (await note()) }, plugins });
  await rejection(m.client.workflow.execute('fails', m.ids()));
  expect(tree()).toContain('RunActivity:note > StartWorkflow:elsewhere');
});

test('jetmesh node traces once an SDK is registered, and flushes its spans before it exits', async () => {
  const m = await mesh();
  const cwd = userProject({
    'tracing.js': `const sdk = require(${JSON.stringify(join(ROOT, 'node_modules/@opentelemetry/sdk-trace-node'))});
      const exporter = {
        export(spans, done) { for (const { name } of spans) console.log('span', name); done({ code: 0 }); },
      };
      const processor = new sdk.BatchSpanProcessor(exporter, { scheduledDelayMillis: 3_600_000 });
      new sdk.NodeTracerProvider({ spanProcessors: [processor] }).register();`,
    'workflows.ts': `import { trace } from 'jetmesh/workflow';
      export async function mark() { trace({ seen: true }); }`,
  });
  const env = { ...envOf(m), NODE_OPTIONS: '--require ./tracing.js' };
  const node = await serve(['node', '--workflows', 'workflows.ts'], { cwd, env });
  const body = JSON.stringify({ workflowType: 'mark', ...m.ids(), workflowId: 'marked' });
  const headers = { 'content-type': 'application/json' };
  expect((await fetch(new URL('/api/v1/workflows', node.url), { method: 'POST', headers, body })).status).toBe(201);
  await m.client.workflow.getHandle('marked').result();
  expect(node.output.stdout).not.toContain('span ');
  const { stdout } = await node.kill('SIGTERM');
  expect(stdout.match(/(?<=^span ).*/gm)?.toSorted()).toEqual(['RunWorkflow:mark', 'StartWorkflow:mark', 'Trace:mark']);
});
