import { randomBytes } from 'node:crypto';
import { AesGcmCodec, DefaultFailureConverter } from 'jetmesh/common';
import { flow, flowPlugin } from 'jetmesh/flow';
import { expect, test } from 'vitest';
import { rejection, useServer } from '../../support/mesh';

const mesh = useServer();
const retry = { maximumAttempts: 2, initialInterval: 1 };

/** Steps that count their calls, and fail while their names are in `broken`. */
function world(...names: string[]) {
  const broken = new Set(names);
  const calls: Record<string, number> = {};
  const work = (name: string) => (): object => {
    calls[name] = (calls[name] ?? 0) + 1;
    if (broken.has(name)) throw new Error(`${name} is down`);
    return { [name]: calls[name] };
  };
  return { broken, calls, work };
}

test('a failed flow is one dead letter, whose retry repeats nothing that finished', async () => {
  const { broken, calls, work } = world('pay', 'last');
  const payment = flow('payment').step('hold', work('hold')).step('pay', work('pay'), { retry });
  const order = flow<{ id: number }>('order', { onStart: work('onStart') })
    .step('first', work('first'))
    .when(
      'asked',
      () => !!work('asked')(),
      (b) => b.step('next', work('next')),
    )
    .parallel('both', {
      money: (b) => b.child('payment', payment),
      goods: (b) => b.step('pick', work('pick')).step('pack', work('pack')),
    })
    .step('last', work('last'), { retry });
  const m = await mesh();
  await m.worker({ plugins: [flowPlugin([order])] });
  const { deadLetters, workflow } = m.client;
  const handle = await workflow.start(order, { ...m.ids(), args: [{ id: 7 }], memo: { who: 'me' } });
  const { workflowId } = handle;
  await rejection(handle.result());

  const letters = await deadLetters.list();
  const reason =
    'Flow "order" failed at "payment" in branch "money" of "both": Flow "payment" failed at "pay": pay is down';
  expect(letters).toMatchObject([{ kind: 'workflow', workflowType: 'order', workflowId, reason }]);
  broken.delete('pay');
  await deadLetters.retry(letters[0].id);
  await rejection(workflow.result(workflowId));

  const again = await deadLetters.list();
  expect(again).toMatchObject([{ reason: 'Flow "order" failed at "last": last is down', resumes: true }]);
  broken.clear();
  const retries = await Promise.allSettled([1, 2, 3].map(() => deadLetters.retry(again[0].id)));
  expect(retries.map(({ status }) => status)).toEqual(['fulfilled', 'fulfilled', 'fulfilled']);

  const made = { first: 1, next: 1, hold: 1, pay: 3, pick: 1, pack: 1, last: 3 };
  expect(await workflow.result(workflowId)).toEqual({ id: 7, ...made });
  expect(calls).toEqual({ ...made, onStart: 1, asked: 1 });
  expect((await workflow.getHandle(workflowId).describe()).memo).toEqual({ who: 'me' });
  expect(await deadLetters.list()).toEqual([]);
});

test('a letter is refused, and kept, once its id has been started anew', async () => {
  const { broken, calls, work } = world('ship');
  const it = flow('keyed', { key: () => 'k' }).step('ship', work('ship'), { retry });
  const m = await mesh();
  await m.worker({ plugins: [flowPlugin([it])] });
  const run = () => m.client.workflow.execute(it, { taskQueue: m.taskQueue, ...it.startOptions({}) });
  await rejection(run());
  broken.clear();
  await run();

  const [{ id }] = await m.client.deadLetters.list({ kind: 'workflow' });
  expect((await rejection(m.client.deadLetters.retry(id))).message).toMatch(/"keyed:k" has been started anew/);
  expect(await m.client.deadLetters.list()).toHaveLength(1);
  expect(calls).toEqual({ ship: 3 });
});

test('a resume follows the mended definition, and its letter stays encrypted', async () => {
  const dataConverter = {
    payloadCodecs: [new AesGcmCodec({ keys: { k: randomBytes(32) }, currentKeyId: 'k' })],
    failureConverter: new DefaultFailureConverter({ encodeCommonAttributes: true }),
  };
  const { calls, work } = world();
  const branches = {
    a: (b: any) => b.step('a', () => (work('a')(), { price: 1 })),
    b: (b: any) => b.step('b', () => (work('b')(), { price: 2 })),
  };
  const clashing = flow('quote').parallel('ask', branches);
  const mended = flow('quote').parallel('ask', branches, { merge: ({ a, b }: any) => ({ price: a.price + b.price }) });
  const m = await mesh({ dataConverter });
  const old = await m.worker({ dataConverter, plugins: [flowPlugin([clashing])] });
  const ids = m.ids();
  await rejection(m.client.workflow.execute(clashing, { ...ids, args: [{ card: '4242' }] }));
  await old.stop();

  expect((await m.client.deadLetters.list())[0].failure!.message).toMatch(/both set "price"/);
  const keyless = (await mesh({ namespace: m.namespace })).client.deadLetters;
  const [letter] = await keyless.list();
  expect([letter.reason, letter.args]).toEqual(['Encoded failure', undefined]);
  await keyless.retry(letter.id);
  await m.worker({ dataConverter, plugins: [flowPlugin([mended])] });
  expect(await m.client.workflow.result(ids.workflowId)).toEqual({ card: '4242', price: 3 });
  expect(calls).toEqual({ a: 1, b: 1 });
});
