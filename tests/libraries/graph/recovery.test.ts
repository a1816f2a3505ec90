import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { Client } from 'jetmesh';
import { AesGcmCodec } from 'jetmesh/common';
import { expect, onTestFinished, test } from 'vitest';
import { latch, rejection } from '../../support/mesh';
import { launch } from '../../support/processes';
import { storedMessages } from '../../support/stored';
import { echo, manifestOf, openShop, useShops } from './support';

const { scenario, address } = useShops();
const fixture = (name: string) => join(import.meta.dirname, 'fixtures', name);

test(
  'branches, a cycle, a child and a hook finish although the node is killed at each step',
  { timeout: 180_000 },
  async () => {
    const { init, held, client, namespace } = await openShop(address(), onTestFinished);
    const calls: string[] = [];
    const workers = {
      price: ({ data: { i } }) => (calls.push(`price ${i}`), { data: { price: 10 ** i, more: i < 2 } }),
      print: ({ data: { to } }) => (calls.push('print'), { data: { label: `To ${to}` } }),
    };
    const app = await init(workers, { engine: false });
    await app.deploy(fixture('order.yaml'));
    await app.activate('1');
    await app.pub('order', { id: 'o-1', to: 'Oslo' });
    const result = client.workflow.result('shop:o-1');
    const approval = held('approved:o-1', 'o-1', 170_000).then(() =>
      app.signal('approved', { order: 'o-1', by: 'desk' }),
    );
    const ended = Promise.all([result, approval]).then(() => undefined);

    const steps: string[] = [];

    for (let kills = 0; kills < 60; kills++) {
      const node = launch([fixture('doomed-node.mjs'), address(), namespace]);
      const death = await Promise.race([node.exited, ended]);
      if (!death) break;
      expect(death).toMatchObject({ signal: 'SIGKILL', stderr: '' });
      steps.push(death.stdout);
    }

    expect(await result).toMatchObject({
      metadata: { js: 0 },
      data: { total: 111, label: 'To Oslo', approvedBy: 'desk' },
    });
    expect(calls.sort()).toEqual(['price 0', 'price 1', 'price 2', 'print']);
    expect(steps.length).toBeGreaterThanOrEqual(7);
    console.log(`The node was killed ${steps.length} times.`);
  },
);

scenario(
  'a job in flight stays on its version, with its children and across its checkpoints',
  async ({ init, held, client }) => {
    const graphs = (mark: string, hook: string) => `
- subscribes: go
  activities:
    t: { type: trigger, stats: { id: '{$self.input.data.id}' } }
    h: { type: hook }
    top: { type: hook, output: { maps: { i: 0 } } }
    next: { type: cycle, ancestor: top, input: { maps: { i: { '@pipe': [['{top.output.data.i}', 1], ['{@math.add}']] } } } }
    a: { type: await, topic: child, job: { maps: { parent: ${mark}, child: '{$self.output.data.mark}' } } }
  transitions:
    t: [{ to: h }]
    h: [{ to: top }]
    top:
      - { to: a, conditions: { match: [{ expected: 1500, actual: '{top.output.data.i}' }] } }
      - { to: next, conditions: { match: [{ expected: true, actual: { '@pipe': [['{top.output.data.i}', 1500], ['{@conditional.inequality}']] } }] } }
  hooks: { ${hook}: [{ to: h, conditions: { match: [{ expected: '{$job.metadata.jid}', actual: '{$hook.data.id}' }] } }] }
- subscribes: child
  activities: { t: { type: trigger, job: { maps: { mark: ${mark} } } } }`;
    const [app, other] = [await init(), await init({}, { engine: false })];
    expect((await rejection(app.pub('go'))).message).toContain('has no active version');
    await app.deploy(manifestOf(graphs('old', 'open'), '1'));
    await app.deploy(manifestOf(graphs('new', 'unlock'), '2'));
    await app.activate('1');
    await app.pub('go', { id: 'a' });
    await held('open:a');
    await other.activate('2');
    await app.pub('go', { id: 'b' });

    await app.signal('open', { id: 'a' });
    await app.signal('unlock', { id: 'b' });
    expect(await Promise.all(['a', 'b'].map((id) => client.workflow.result(`shop:${id}`)))).toMatchObject([
      { metadata: { vrs: '1' }, data: { parent: 'old', child: 'old' } },
      { metadata: { vrs: '2' }, data: { parent: 'new', child: 'new' } },
    ]);
    expect((await client.workflow.count("WorkflowId = 'shop:a'")).count).toBeGreaterThan(1);
  },
);

scenario('a callback that runs again gives its pending reply once', async ({ deploy, client }) => {
  const second = latch<any>();
  const app = await deploy(
    `
- subscribes: go
  activities:
    t: { type: trigger, job: { maps: { n: 0 } } }
    w: { type: worker, topic: stream, job: { maps: { n: { '@pipe': [['{$job.data.n}', 1], ['{@math.add}']] } } } }
    after: { type: worker, topic: echo }
  transitions: { t: [{ to: w }], w: [{ to: after, conditions: { code: 200 } }] }`,
    { echo, stream: ({ metadata }) => (metadata.try && second.open(metadata), { status: 'pending', code: 202 }) },
  );
  // The first reply is stored, but its worker never hears so.
  const { getHandle } = client.workflow;
  let replies = 0;
  const bothSent = latch();
  client.workflow.getHandle = (...args) => {
    const handle = getHandle.apply(client.workflow, args);
    const signal = async (...given: [string]) => {
      await handle.signal(...given);
      if (++replies === 1) throw new Error('Connection lost');
      bothSent.open();
    };
    return { ...handle, signal } as never;
  };
  const id = await app.pub('go');
  await bothSent.opened;
  await app.add({ metadata: await second.opened });
  expect((await app.ended(id)).data).toEqual({ n: 2 });
});

scenario("codecs cover a job's data in its checkpoints, children, workers, signals and entity", async (shop) => {
  const dataConverter = { payloadCodecs: [new AesGcmCodec({ keys: { a: randomBytes(32) }, currentKeyId: 'a' })] };
  const client = new Client({ connection: shop.connection, namespace: shop.namespace, dataConverter });
  const app = await shop.init({ echo }, { client });
  const graphs = `
- subscribes: go
  activities:
    t: { type: trigger, entity: order, stats: { id: a }, job: { maps: { given: '{$self.input.data.word}' } } }
    h: { type: hook, job: { maps: { signalled: '{$self.hook.data.word}' } } }
    top: { type: hook, output: { maps: { i: 0 } } }
    next: { type: cycle, ancestor: top, input: { maps: { i: { '@pipe': [['{top.output.data.i}', 1], ['{@math.add}']] } } } }
    a: { type: await, topic: child, input: { maps: { word: '{t.output.data.word}' } }, job: { maps: { echoed: '{$self.output.data.word}' } } }
  transitions:
    t: [{ to: h }, { to: top }]
    top:
      - { to: a, conditions: { match: [{ expected: 1500, actual: '{top.output.data.i}' }] } }
      - { to: next, conditions: { match: [{ expected: true, actual: { '@pipe': [['{top.output.data.i}', 1500], ['{@conditional.inequality}']] } }] } }
  hooks: { open: [{ to: h, conditions: { match: [{ expected: '{$job.metadata.jid}', actual: '{$hook.data.id}' }] } }] }
- subscribes: child
  activities:
    t: { type: trigger }
    w: { type: worker, topic: echo, input: { maps: { word: '{t.output.data.word}' } }, job: { maps: { word: '{$self.output.data.word}' } } }
  transitions: { t: [{ to: w }] }`;
  await app.deploy(manifestOf(graphs));
  await app.activate('1');
  await app.pub('go', { word: 'secret' });
  await app.reaches('a', ({ echoed }) => echoed);
  await app.signal('open', { id: 'a', word: 'secret' });
  expect((await app.ended('a')).data).toEqual({ given: 'secret', signalled: 'secret', echoed: 'secret' });
  expect((await storedMessages(shop)).filter(({ data }) => data.includes('secret'))).toEqual([]);
});
