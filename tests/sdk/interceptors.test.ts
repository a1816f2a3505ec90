import * as activity from 'jetmesh/activity';
import { Client } from 'jetmesh/client';
import { defaultPayloadConverter as converter } from 'jetmesh/common';
import { DefaultLogger, type LogEntry } from 'jetmesh/worker';
import * as wf from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { rejection } from '../support/mesh';
import { call, echo, pauseOf, useScenes } from '../support/scene';

const { scenario, replayed } = useScenes();
const each = (methods: string, make) => Object.fromEntries(methods.split(' ').map((name) => [name, make(name)]));
const stamp = (name) => (input, next) => next({ ...input, headers: { from: converter.toPayload(name) } });

replayed('headers travel with every call', async ({ worker, connection, namespace, ids }) => {
  const heard = new Set<string>();
  const listen = (name) => (input, next) => {
    heard.add(`${converter.fromPayload(input.headers.from)} > ${name}`);
    return next(input);
  };
  async function child(isNext) {
    if (isNext) return;
    await new Promise((resolve) => wf.setHandler(wf.defineSignal<any>('go'), resolve));
    await wf.continueAsNew(true);
  }
  async function main() {
    wf.setHandler(wf.defineQuery('ask'), () => 1);
    wf.setHandler(wf.defineUpdate('change'), () => 1);
    await new Promise((resolve) => wf.setHandler(wf.defineSignal<any>('go'), resolve));
    await Promise.all([call().echo(), wf.proxyLocalActivities({ startToCloseTimeout: '1m' }).echo(), wf.sleep('1h')]);
    const started = await wf.startChild(child, { args: [false] });
    await started.signal('go');
    await started.result();
  }
  const outbound = 'scheduleActivity scheduleLocalActivity startChildWorkflowExecution signalWorkflow continueAsNew';
  const inWorkflow = () => ({
    inbound: [each('execute handleSignal handleQuery validateUpdate handleUpdate', listen)],
    outbound: [each(outbound, stamp), { startTimer: (input, next) => next({ ...input, durationMs: 1 }) }],
  });
  const interceptors = { workflow: [inWorkflow], activity: [() => ({ inbound: { execute: listen('activity') } })] };
  await worker({ workflows: { main, child }, activities: { echo }, interceptors });
  const workflow = [each('start signal signalWithStart query startUpdate', stamp)];
  const client = new Client({ connection, namespace, interceptors: { workflow } });
  const handle = await client.workflow.start(main, ids());
  await Promise.all([handle.query('ask'), handle.executeUpdate('change')]);
  await handle.signal('go');
  await handle.result();
  await (await client.workflow.signalWithStart(child, { ...ids(), args: [false], signal: 'go' })).result();
  expect([...heard].sort()).toEqual([
    'continueAsNew > execute',
    'query > handleQuery',
    'scheduleActivity > activity',
    'scheduleLocalActivity > activity',
    'signal > handleSignal',
    'signalWithStart > execute',
    'signalWithStart > handleSignal',
    'signalWorkflow > handleSignal',
    'start > execute',
    'startChildWorkflowExecution > execute',
    'startUpdate > handleUpdate',
    'startUpdate > validateUpdate',
  ]);
});

scenario('the first interceptor listed is the outermost', async ({ run, connection, namespace, ids }) => {
  const wrap = (tag) => ({ execute: async (input, next) => `${tag}(${await next(input)})` });
  const interceptors = {
    workflow: [() => ({ inbound: [wrap('a'), wrap('b')] })],
    activity: [() => ({ inbound: wrap('c') })],
    activityInbound: [() => wrap('d')],
  };
  expect(await run(() => call().echo('x'), { activities: { echo }, interceptors })).toBe('a(b(c(d(x))))');

  const seen: string[] = [];
  const note = (tag) => (name) => (input, next) => (seen.push(`${tag} ${name}`), next(input));
  const workflow = [each('startWithDetails cancel', note(1)), each('start cancel terminate describe', note(2))];
  const client = new Client({ connection, namespace, interceptors: { workflow } });
  const handle = await client.workflow.start('any', { ...ids(), taskQueue: 'nobody' });
  for (const method of ['cancel', 'terminate']) await handle[method]();
  expect((await handle.describe()).runId).toBe(handle.firstExecutionRunId);
  expect(seen).toEqual(['1 startWithDetails', '2 start', '1 cancel', '2 cancel', '2 terminate', '2 describe']);
});

scenario('interceptors that would never be called are refused by name', async ({ launch, worker }) => {
  const handle = await launch(echo, { interceptors: { workflow: [() => ({ internal: [] }) as any] } });
  expect((await pauseOf(handle)).failure.message).toMatch(/"internal"/);
  const misplaced = worker({ activities: { echo }, interceptors: { workflow: [() => ({})] } });
  expect((await rejection(misplaced)).message).toMatch(/interceptors.workflow needs workflows/);
});

scenario('a sink gets the run’s info, may ask for replays, and cannot harm the run', async ({ launch, logs }) => {
  const calls: unknown[] = [];
  const sinks = {
    audit: {
      always: {
        fn: (info, text) => void calls.push([info.workflowType, info.unsafe.isReplaying, text]),
        callDuringReplay: true,
      },
      broken: { fn: () => Promise.reject(new Error('no')) },
    },
  };
  async function main() {
    const { audit } = wf.proxySinks();
    return [audit.always('text'), audit.broken(), audit.missing()];
  }
  const handle = await launch(main, { sinks });
  expect(await handle.result()).toEqual([undefined, undefined, undefined]);
  await handle.query('__temporal_workflow_metadata');
  expect(calls).toEqual([false, true].map((isReplaying) => ['main', isReplaying, 'text']));
  expect(logs.map(({ level, message }) => `${level} ${/audit\.\w+/.exec(message)}`).sort()).toEqual([
    'ERROR audit.broken',
    'ERROR audit.missing',
  ]);
});

scenario('logs carry the ids of their run and attempt', async ({ launch, logs, namespace, taskQueue }) => {
  async function speak() {
    const { attempt } = activity.activityInfo();
    if (attempt < 3) throw wf.ApplicationFailure.create({ category: attempt === 1 ? 'BENIGN' : undefined });
    activity.log.info('from the activity', { extra: 2 });
  }
  const main = async () => (wf.log.warn('from the workflow', { extra: 1 }), wf.log.trace('hidden'), call().speak());
  const tag = { getLogAttributes: (input, next) => next({ ...input, tenant: 'a' }) };
  const interceptors = { workflow: [() => ({ outbound: [tag] })], activity: [() => ({ outbound: tag })] };
  const handle = await launch(main, { activities: { speak }, interceptors });
  await handle.result();
  const { workflowId, firstExecutionRunId: runId } = handle;
  const shared = { namespace, taskQueue, workflowId, workflowType: 'main', tenant: 'a' };
  expect(logs).toMatchObject([
    { level: 'WARN', message: 'from the workflow', meta: { ...shared, runId, sdkComponent: 'workflow', extra: 1 } },
    { level: 'DEBUG', message: 'Activity failed' },
    { level: 'WARN', message: 'Activity failed' },
    {
      level: 'INFO',
      meta: { ...shared, workflowRunId: runId, activityId: '1', activityType: 'speak', attempt: 3, extra: 2 },
    },
  ]);
});

test('DefaultLogger passes on INFO and above unless told otherwise', () => {
  const entries: LogEntry[] = [];
  const logger = new DefaultLogger(undefined, (entry) => entries.push(entry));
  for (const method of ['trace', 'debug', 'info', 'warn', 'error']) logger[method](method, { a: 1 });
  expect(entries.map(({ level }) => level)).toEqual(['INFO', 'WARN', 'ERROR']);
  expect(entries[0]).toEqual({ level: 'INFO', message: 'info', meta: { a: 1 }, timestampNanos: expect.any(BigInt) });
});
