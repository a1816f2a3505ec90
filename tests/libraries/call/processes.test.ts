import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { TimeoutFailure } from 'jetmesh';
import { expect, test } from 'vitest';
import { rejection, useServer } from '../../support/mesh';
import { envOf, launch, userProject } from '../../support/processes';
import { callsOn } from './support';

const mesh = useServer();

const PRELUDE = `
import { appendFileSync } from 'node:fs';
import { Calls, once } from 'jetmesh/call';
const calls = new Calls({ namespace: process.env.JETMESH_NAMESPACE });
const note = (text) => appendFileSync('log', text + '\\n');
`;

/** Each process both serves the function and calls it, all at one signal. */
const CALLER = `${PRELUDE}
await calls.connect('quote', (caller) => (note(caller), { servedBy: process.pid, caller }));
const go = new Promise((resolve) => process.once('SIGHUP', resolve));
console.log('ready');
await go;
const ask = (_, at) => calls.call('quote', [process.pid + '.' + at], { id: 'eur', ttl: '1h' });
console.log(JSON.stringify(await Promise.all(Array.from({ length: Number(process.argv[2]) }, ask))));
await new Promise((resolve) => (process.once('SIGHUP', resolve), console.log('done')));
await calls.close();
`;

const BILLER = `${PRELUDE}
const hangs = process.argv[2] === 'hangs';
async function charge() {
  note('charged');
  console.log('charging');
  if (hangs) await new Promise(() => {});
}
await calls.connect('bill', async () => (await once(note, 'invoiced'), once(charge)), { durable: true });
`;

const MAILER = `${PRELUDE}
import { activityInfo } from 'jetmesh/activity';
await calls.connect('mail', async (to) => {
  note(to + ' ' + activityInfo().attempt);
  console.log('sending');
  if (process.argv[2] === 'hangs') await new Promise(() => {});
  return 'sent';
}, { retry: { initialInterval: 1 } });
`;

async function setUp(script: string) {
  const m = await mesh();
  const cwd = userProject({ 'main.mjs': script });
  const start = (argument: unknown) => launch(['main.mjs', String(argument)], { cwd, env: envOf(m) });
  return { ...callsOn(m.client), start, log: () => readFileSync(join(cwd, 'log'), 'utf8').trimEnd().split('\n') };
}

test('100 concurrent cached calls from three processes run the function once', async () => {
  const { start, log } = await setUp(CALLER);
  const callers = [34, 33, 33].map(start);
  for (const phase of [/^ready$/m, /^done$/m]) {
    await Promise.all(callers.map(({ waitFor }) => waitFor(phase)));
    for (const { pid } of callers) process.kill(pid, 'SIGHUP');
  }
  const ends = await Promise.all(callers.map(({ exited }) => exited));
  expect(ends.map(({ code }) => code)).toEqual([0, 0, 0]);
  const results = ends.flatMap(({ stdout }) => JSON.parse(/^\[\{.*$/m.exec(stdout)![0]));
  expect(log()).toEqual([results[0].caller]);
  expect(results).toEqual(Array(100).fill(results[0]));
});

test('once() repeats neither an effect that was recorded nor one that its killed process had begun', async () => {
  const { start, log, calls } = await setUp(BILLER);
  const first = start('hangs');
  const failure = rejection(calls.call('bill', [], { timeout: '50s' }));
  await first.waitFor(/^charging$/m);
  await first.kill('SIGKILL');
  start('ends');
  expect(await failure).toBeInstanceOf(TimeoutFailure);
  expect(log()).toEqual(['invoiced', 'charged']);
});

test('a plain call whose process is killed is tried again elsewhere, and its result is cached', async () => {
  const { start, log, calls } = await setUp(MAILER);
  const first = start('hangs');
  const call = () => calls.call('mail', ['ann'], { id: 'ann', ttl: '1h', timeout: '50s' });
  const waiting = call();
  await first.waitFor(/^sending$/m);
  await first.kill('SIGKILL');
  start('ends');
  expect([await waiting, await call()]).toEqual(['sent', 'sent']);
  expect(log()).toEqual(['ann 1', 'ann 2']);
});
