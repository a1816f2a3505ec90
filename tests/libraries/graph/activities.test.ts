import { describe, expect } from 'vitest';
import { latch, rejection } from '../../support/mesh';
import { eventually } from '../../support/scene';
import { echo, manifestOf, useShops } from './support';

const { scenario, replayed } = useShops();

const BY_ID = `{ type: trigger, stats: { id: '{$self.input.data.id}' } }`;
const listener = (to: string, key = '{$job.metadata.jid}') =>
  `[{ to: ${to}, conditions: { match: [{ expected: '${key}', actual: '{$self.hook.data.id}' }] } }]`;

/** A job that waits for the signal `open`. */
const GATE = `
- subscribes: gate
  activities:
    t: ${BY_ID}
    h: { type: hook, job: { maps: { waiting: true, got: '{$self.hook.data.value}' } } }
  transitions: { t: [{ to: h }] }
  hooks: { open: ${listener('h')} }
`;

describe('trigger', () => {
  scenario('alone, it completes at once, and its id is taken until the job expires', async ({ deploy }) => {
    const app = await deploy(`
- subscribes: kept
  activities: { t: { type: trigger, stats: { id: '{t.input.data.id}', key: '{$self.output.data.id}', granularity: infinity } } }
- subscribes: brief
  expire: '{$self.input.data.seconds}'
  activities: { t: ${BY_ID} }`);
    const time = expect.stringMatching(/^\d{14}\.\d{3}$/);
    const known = { jid: 'a', app: 'shop', vrs: '1', tpc: 'kept', aid: 't', key: 'a', ts: '0', js: 0, expire: 60 };
    expect(await app.run('kept', { id: 'a' })).toStrictEqual({
      metadata: { ...known, gid: expect.any(String), jc: time, ju: time },
    });
    expect(await rejection(app.pub('brief', { id: 'a' }))).toMatchObject({ message: 'Duplicate job: a', code: 409 });

    const first = await app.run('brief', { id: 'b', seconds: 0.2 });
    const gone = await eventually(() =>
      app.getState('brief', 'b').then(
        () => undefined,
        (error) => error,
      ),
    );
    expect(gone).toMatchObject({ message: 'b Not Found', code: 404 });
    const second = await app.run('brief', { id: 'b', seconds: 0 });
    expect(second.metadata.gid).not.toBe(first.metadata.gid);
    expect(await app.getStatus('b')).toBe(0);
  });

  scenario('its conditions see its own job.maps, and its entity can be searched', async ({ deploy, client }) => {
    const app = await deploy(`
- subscribes: go
  activities:
    t: { type: trigger, entity: '{$self.input.data.kind}', job: { maps: { n: '{$self.input.data.n}', _city: Oslo, '-mark': 1 } } }
    h: { type: hook, job: { maps: { big: true, input: '{t.input.data.n}' } } }
  transitions: { t: [{ to: h, conditions: { match: [{ expected: 9, actual: '{$job.data.n}' }] } }] }`);
    const big = await app.run('go', { kind: 'order', n: 9 });
    expect(big.data).toStrictEqual({ n: 9, big: true });
    expect((await app.run('go', { kind: 'order', n: '9' })).data).toStrictEqual({ n: '9' });
    expect(await client.entities.describe(`shop:${big.metadata.jid}`)).toMatchObject({
      kind: 'order',
      document: big.data,
    });
    expect((await client.workflow.count("_city = 'Oslo'")).count).toBe(2);
  });
});

describe('worker', () => {
  replayed('two branches that reach it in turn make two calls, each with its own guid', async ({ deploy }) => {
    const calls: any[] = [];
    const app = await deploy(
      `
- subscribes: go
  activities:
    t: ${BY_ID}
    a: { type: hook }
    b: { type: hook }
    w: { type: worker, topic: work, job: { maps: { got: '{$self.output.data.from}' } } }
  transitions: { t: [{ to: a }, { to: b }], a: [{ to: w }], b: [{ to: w }] }
  hooks: { second: ${listener('b')} }`,
      { work: ({ metadata }) => void calls.push(metadata) },
    );
    await app.pub('go', { id: 'j' });
    await app.add({ metadata: await eventually(async () => calls[0]), data: { from: 'first' } });
    await app.reaches('j', ({ got }) => got === 'first');
    await app.signal('second', { id: 'j' });
    await eventually(async () => calls[1]);
    expect([calls[1].dad === calls[0].dad, calls[1].guid === calls[0].guid]).toEqual([true, false]);
    await app.add({ metadata: calls[0], data: { from: 'first again' } });
    await app.add({ metadata: calls[1], data: { from: 'second' } });
    expect((await app.ended('j')).data).toEqual({ got: 'second' });
  });

  replayed('it gets its input, and its reply is routed by code and match', async ({ deploy }) => {
    const requests: any[] = [];
    const app = await deploy(
      `
- subscribes: go
  activities:
    t: ${BY_ID}
    w:
      type: worker
      subtype: '{t.output.data.topic}'
      input: { maps: { code: '{t.output.data.code}', nested: { aisle: '{t.output.data.aisle}' } } }
      job: { maps: { at: '{$self.output.metadata.dad}' } }
    always: { type: worker, topic: find, job: { maps: { always: '{w.output.metadata.atp}' } } }
    plain: { type: hook, job: { maps: { plain: true } } }
    either: { type: activity, job: { maps: { either: '{w.output.data.aisle}' } } }
    both: { type: hook, job: { maps: { both: true } } }
    early: { type: hook, job: { maps: { early: true } } }
  transitions:
    t: [{ to: w }]
    w:
      - { to: always, code: 999 }
      - { to: plain, conditions: {} }
      - to: either
        conditions: { code: [203, 500], gate: or, match: [{ expected: 1, actual: 2 }, { expected: 7, actual: '{$self.output.data.aisle}' }] }
      - to: both
        conditions: { code: '203', match: [{ expected: 1, actual: 2 }, { expected: 7, actual: '{w.output.data.aisle}' }] }
      - { to: early, conditions: { match: [{ expected: ',0,0', actual: '{$job.data.at}' }] } }`,
      { find: (request) => (requests.push(request), { data: request.data.nested, code: request.data.code }) },
    );
    const run = async (id: string, code?: number) => (await app.run('go', { id, code, topic: 'find', aisle: 7 })).data;
    const common = { at: ',0,0', always: 'worker' };
    expect(await run('a')).toEqual({ ...common, plain: true });
    const ids = { guid: expect.any(String), gid: expect.any(String), jid: 'a', topic: 'find', wfn: 'go' };
    expect(requests).toStrictEqual([
      { metadata: { ...ids, aid: 'w', dad: ',0,0' }, data: { nested: { aisle: 7 } } },
      { metadata: { ...ids, aid: 'always', dad: ',0,0,0' }, data: {} },
    ]);
    expect(await run('b', 203)).toEqual({ ...common, either: 7 });
    expect(await run('c', 500)).toEqual({ ...common, either: 7 });
  });

  replayed('an error is handled by a transition, or else fails the job at once', async ({ deploy }) => {
    const slow = latch();
    const app = await deploy(
      `
- subscribes: go
  activities:
    t: ${BY_ID}
    w: { type: worker, topic: fail, input: { maps: { code: '{t.output.data.code}' } }, job: { maps: { data: '{$self.output.data}', done: false } } }
    slow: { type: worker, topic: slow }
    handler: { type: hook, job: { maps: { text: '{w.output.metadata.err}', code: '{w.output.metadata.$error.code}' } } }
  transitions:
    t: [{ to: w }, { to: slow, conditions: { match: [{ expected: 402, actual: '{t.output.data.code}' }] } }]
    w: [{ to: handler, conditions: { code: 404 } }]`,
      {
        fail({ data: { code } }) {
          if (!code) throw Object.assign(new Error('No disk'), { code: 'ENOSPC' });
          return { status: 'error', code, data: { message: 'No', secret: 1 } };
        },
        slow: () => slow.opened.then(() => ({})),
      },
    );
    expect((await app.run('go', { code: 404 })).data).toEqual({
      done: false,
      code: 404,
      text: '{"message":"No","code":404}',
    });
    expect((await rejection(app.run('go', { id: 'thrown' }))).error).toEqual({
      message: 'No disk',
      code: 500,
      stack: expect.stringContaining('activities.test.ts'),
      is_stream_error: true,
    });
    expect(await app.getState('go', 'thrown')).toMatchObject({ metadata: { js: 0 }, data: { done: true } });

    expect(await rejection(app.run('go', { id: 'open', code: 402 }))).toMatchObject({
      job_id: 'open',
      error: { code: 402 },
    });
    expect(await app.getStatus('open')).toBe(1);
    slow.open();
    expect((await app.ended('open')).metadata).toMatchObject({
      js: 0,
      err: '{"message":"No","code":402,"is_stream_error":true}',
    });
  });

  scenario('it is retried as the manifest or its registration says, and otherwise never', async ({ deploy }) => {
    const tries: Record<string, unknown[]> = {};
    const callback = ({ metadata, data }) => {
      (tries[metadata.jid] ??= []).push(metadata.try);
      return metadata.try === data.until ? { data: { ok: true } } : { status: 'error' as const, code: data.code };
    };
    const app = await deploy(
      `
- subscribes: go
  activities:
    t: ${BY_ID}
    w: { type: worker, topic: '{t.output.data.topic}', retry: { '503': [2], '429': [9] }, input: { maps: '{t.output.data}' } }
  transitions: { t: [{ to: w }] }`,
      { plain: callback, own: { callback, retry: { maximumAttempts: 4, maximumInterval: '10ms' } } },
    );
    const run = (id: string, topic: string, code: number, until = 99) =>
      app.run('go', { id, topic, code, until }).then(
        () => 'ok',
        (error) => `${error.code} ${error.message}`,
      );
    const outcomes = [
      run('a', 'plain', 503),
      run('b', 'plain', 503, 1),
      run('c', 'plain', 500),
      run('d', 'plain', 429),
      run('e', 'own', 503),
    ];
    expect(await Promise.all(outcomes)).toEqual(['503 unknown', 'ok', '500 unknown', '429 unknown', '503 unknown']);
    const attempts = (count: number) => [undefined, 1, 2, 3, 4].slice(0, count);
    expect(tries).toEqual({ a: attempts(3), b: attempts(2), c: attempts(1), d: attempts(5), e: attempts(4) });
  });

  replayed('each pending reply starts an instance below it, in order, from any process', async ({ deploy, init }) => {
    const returned = latch<any>();
    const app = await deploy(
      `
- subscribes: go
  activities:
    t: ${BY_ID}
    w: { type: worker, topic: stream }
    each:
      type: hook
      job:
        maps:
          seen: { '@pipe': [['{$job.data.seen}', '{w.output.data}', '{w.output.metadata.dad}', ' '], ['{@string.concat}']] }
    last: { type: hook, job: { maps: { last: '{w.output.data}' } } }
  transitions:
    t: [{ to: w }]
    w: [{ to: each, conditions: { code: 202 } }, { to: last, conditions: { code: 200 } }]`,
      {
        stream({ metadata }) {
          if (metadata.jid === 'silent') return;
          for (const data of 'ab') void app.add({ metadata, data, status: 'pending', code: 202 });
          if (metadata.jid === 'whole') return { data: 'z' };
          returned.open(metadata);
          return { data: 'c', status: 'pending', code: 202 };
        },
      },
    );
    expect((await app.run('go', { id: 'whole' })).data).toEqual({ seen: 'a,0,0 b,0,1 ', last: 'z' });
    await app.pub('go', { id: 'silent' });
    await app.pub('go', { id: 'open' });
    const metadata = await returned.opened;
    await app.reaches('open', ({ seen }) => seen?.includes('c'));
    const other = await init({}, { engine: false });
    await other.add({ metadata: { ...metadata, gid: 'an earlier job' }, data: 'stale' });
    await other.add({ metadata, data: 'z' });
    await other.add({ metadata, data: 'late' });
    expect((await app.ended('open')).data).toEqual({ seen: 'a,0,0 b,0,1 c,0,2 ', last: 'z' });
    expect(await app.getStatus('silent')).toBe(1);
  });
});

describe('await', () => {
  const PARENT = `
- subscribes: parent
  activities:
    t: ${BY_ID}
    a:
      type: await
      topic: '{t.output.data.topic}'
      await: '{t.output.data.await}'
      input: { maps: { id: '{t.output.data.child}' } }
      job: { maps: { reply: '{$self.output.data}' } }
    progress: { type: hook, job: { maps: { progress: '{a.output.data.step}' } } }
    refused: { type: hook, job: { maps: { refused: '{a.output.metadata.$error.code}' } } }
  transitions:
    t: [{ to: a }]
    a: [{ to: progress, conditions: { code: 202 } }, { to: refused, conditions: { code: [409, 410] } }]
- subscribes: steps
  activities:
    t: { type: trigger, emit: true, stats: { id: '{$self.input.data.id}' }, job: { maps: { step: 1 } } }
    h: { type: hook, job: { maps: { step: 2, parent: '{$job.metadata.pj}', from: '{$job.metadata.pa}' } } }
  transitions: { t: [{ to: h }] }
- subscribes: failing
  activities: { t: { type: trigger }, i: { type: interrupt, code: 418, reason: Teapot } }
  transitions: { t: [{ to: i }] }${GATE}`;

  replayed("a child's emits, output and failure are its replies", async ({ deploy }) => {
    const app = await deploy(PARENT);
    expect((await app.run('parent', { id: 'p', topic: 'steps', child: 'c' })).data).toEqual({
      progress: 1,
      reply: { step: 2, parent: 'p', from: 'a' },
    });
    expect((await app.run('parent', { topic: 'steps', child: 'c' })).data).toEqual({ refused: 409 });
    expect(await rejection(app.run('parent', { topic: 'failing' }))).toMatchObject({ code: 418, message: 'Teapot' });
    expect((await rejection(app.run('parent', { topic: 'none' }))).message).toContain('subscribes to "none"');
  });

  replayed('a detached child outlives its parent, and a scrubbed one is an error reply', async ({ deploy, held }) => {
    const app = await deploy(PARENT);
    const { data } = await app.run('parent', { topic: 'gate', child: 'free', await: false });
    expect(data).toEqual({ reply: { job_id: 'free', jc: expect.any(String), ju: expect.any(String) } });
    await app.signal('open', { id: 'free', value: 1 });
    expect((await app.ended('free')).data).toEqual({ waiting: true, got: 1 });

    const waiting = app.run('parent', { topic: 'gate', child: 'bound', await: 0 });
    await held('open:bound');
    await app.scrub('bound');
    expect((await waiting).data).toEqual({ refused: 410 });
  });
});

describe('hook', () => {
  const RACE = `
- subscribes: race
  activities:
    t: ${BY_ID}
    h:
      type: hook
      sleep: '{t.output.data.sleep}'
      job: { maps: { waiting: true, got: '{$self.hook.data.value}', at: '{$self.hook.data.timestamp}' } }
    count: { type: hook, job: { maps: { sum: { '@pipe': [['{$job.data.sum}', 0], ['{@conditional.nullish}', '{h.hook.data.value}'], ['{@math.add}']] } } } }
  transitions: { t: [{ to: h }], h: [{ to: count, conditions: { code: 202 } }] }
  hooks: { open: ${listener('h', '{t.output.data.key}')} }`;

  replayed('it passes through, or sleeps', async ({ deploy }) => {
    const app = await deploy(`
- subscribes: go
  activities:
    t: { type: trigger }
    h: { type: hook, sleep: '{t.output.data.sleep}', output: { maps: { n: 1 } } }
    after: { type: hook, job: { maps: { n: '{h.output.data.n}', woke: '{h.hook.data.timestamp}' } } }
  transitions: { t: [{ to: h }], h: [{ to: after }] }`);
    for (const sleep of [undefined, null, 'soon', 0, -1])
      expect((await app.run('go', { sleep })).data).toEqual({ n: 1 });
    const before = Date.now();
    const { data } = await app.run('go', { sleep: 0.3 });
    expect(data!.n).toBe(1);
    expect(data!.woke - before).toBeGreaterThanOrEqual(300);
  });

  replayed('a signal is routed by its key, may come early, and races the timer', async ({ deploy }) => {
    const app = await deploy(RACE);
    await app.pub('race', { id: 'a', key: 7, sleep: 3_600 });
    expect(await app.getState('race', 'a')).toMatchObject({ metadata: { js: 1 }, data: { waiting: true } });
    await app.signal('open', { id: 8, value: 'early' });
    for (const value of [1, 2]) await app.signal('open', { id: '7', value }, 'pending', 202);
    await app.signal('open', { id: '7', value: 'last' });
    expect((await app.ended('a')).data).toEqual({ waiting: true, sum: 3, got: 'last' });

    expect((await app.run('race', { key: 8, sleep: 0.001 })).data).toEqual({ waiting: true, got: 'early' });
    expect((await app.run('race', { key: 8, sleep: 0.05 })).data).toEqual({ waiting: true, at: expect.any(Number) });
    await app.signal('open', { id: 9, message: 'Declined' }, 'error', 402);
    expect(await rejection(app.run('race', { key: 9 }))).toMatchObject({ code: 402, message: 'Declined' });
    expect((await rejection(app.signal('shut', {}))).message).toBe(
      'No hook of shop 1 has the topic "shut". Its hooks are open.',
    );
    expect((await rejection(app.signal('open', {}))).message).toContain('has no value');
  });

  scenario('a pipe that needs the signal is skipped on entry', async ({ deploy }) => {
    const app = await deploy(
      GATE.replace("'{$self.hook.data.value}'", "{ '@pipe': [['{$self.hook.data.value}'], ['{@string.trim}']] }"),
    );
    await app.pub('gate', { id: 'a' });
    expect((await app.getState('gate', 'a')).data).toEqual({ waiting: true });
    await app.signal('open', { id: 'a', value: ' x ' });
    expect((await app.ended('a')).data).toEqual({ waiting: true, got: 'x' });
  });

  replayed('a later listener takes the key of an earlier one', async ({ deploy, held }) => {
    const app = await deploy(RACE);
    for (const id of ['first', 'second']) {
      await app.pub('race', { id, key: 'k' });
      await held('open:k', id);
    }
    await app.signal('open', { id: 'k', value: 1 });
    expect((await app.ended('second')).data).toEqual({ waiting: true, got: 1 });
    expect(await app.getStatus('first')).toBe(1);
  });

  replayed(
    'an escalation is resolved by a person, expired by the timer, or cancelled with the job',
    async ({ deploy, client }) => {
      const escalation = `escalation: { role: clerk, priority: 2, description: '{t.output.data.id}', metadata: { key: '{t.output.data.key}' } }`;
      const app = await deploy(RACE.replace('      sleep:', `      ${escalation}\n      sleep:`));
      const pending = () => client.escalations.list({ role: 'clerk', status: 'pending' });
      await app.pub('race', { id: 'a', key: 1 });
      const filed = await eventually(async () => (await pending())[0]);
      expect(filed).toMatchObject({ workflowId: 'shop:a', description: 'a', priority: 2, metadata: { key: 1 } });
      await client.escalations.resolve(filed.id, { value: 'yes' });
      expect((await app.ended('a')).data).toEqual({ waiting: true, got: 'yes' });

      expect((await app.run('race', { key: 2, sleep: 0.05 })).data).toEqual({ waiting: true, at: expect.any(Number) });
      await app.pub('race', { id: 'c', key: 3 });
      await eventually(async () => (await pending()).some(({ workflowId }) => workflowId === 'shop:c'));
      await app.interrupt('race', 'c');
      await eventually(async () => (await pending()).length === 0);
    },
  );
});

describe('signal', () => {
  replayed('one that is refused fails its job, unless it was meant only for a listener', async ({ deploy }) => {
    const app = await deploy(`
- subscribes: send
  activities:
    t: { type: trigger }
    s: { type: signal, topic: open, signal: { maps: { id: nobody, $expire: '{t.output.data.keep}' } } }
  transitions: { t: [{ to: s }] }${GATE}`);
    expect(await rejection(app.run('send', { keep: '2 years' }))).toMatchObject({
      code: 500,
      message: expect.stringMatching(/A signal was not taken: keepFor may be at most/),
    });
    expect((await app.run('send', { keep: '0s' })).metadata.err).toBeUndefined();
  });

  replayed('it resumes one job, or all that an index finds', async ({ deploy }) => {
    const app = await deploy(`
- subscribes: gate
  activities:
    t:
      type: trigger
      stats: { id: '{$self.input.data.id}', key: '{$self.input.data.site}', measures: [{ measure: index, target: '{$self.input.data.box.size}' }] }
    h: { type: hook, job: { maps: { got: '{$self.hook.data.value}' } } }
  transitions: { t: [{ to: h }] }
  hooks: { open: ${listener('h')} }
- subscribes: one
  activities:
    t: { type: trigger }
    s: { type: signal, subtype: one, topic: open, signal: { maps: { id: '{t.output.data.id}', value: one } }, job: { maps: { sent: true } } }
  transitions: { t: [{ to: s }] }
- subscribes: all
  activities:
    t: { type: trigger }
    s:
      type: signal
      subtype: all
      topic: open
      key_name: box/size
      key_value: big
      resolver: { maps: { data: { site: "O'Hare" }, range: 1h } }
      signal: { maps: { value: all } }
  transitions: { t: [{ to: s }] }`);
    const jobs = { a: ["O'Hare", 'big'], b: ["O'Hare", 'big'], c: ["O'Hare", 'small'], d: ['Oslo', 'big'] };
    for (const [id, [site, size]] of Object.entries(jobs)) {
      await app.pub('gate', { id, site, box: { size } });
      expect(await app.getStatus(id)).toBe(1);
    }
    await app.run('all');
    for (const id of 'cd') expect((await app.run('one', { id })).data).toEqual({ sent: true });
    const got = await Promise.all([...'abcd'].map(async (id) => (await app.ended(id)).data!.got));
    expect(got).toEqual(['all', 'all', 'one', 'one']);
  });

  scenario('scrub takes the jobs that it signals out of their index', async ({ deploy }) => {
    const app = await deploy(`
- subscribes: gate
  activities:
    t: { type: trigger, stats: { id: a, key: k, granularity: infinity, measures: [{ measure: index, target: '{$self.input.data.size}' }] } }
    h: { type: hook, job: { maps: { got: '{$self.hook.data.value}' } } }
  transitions: { t: [{ to: h }] }
  hooks: { open: ${listener('h')} }
- subscribes: all
  activities:
    t: { type: trigger }
    s: { type: signal, subtype: all, topic: open, key_name: size, key_value: big, scrub: true, status: pending, signal: { maps: { value: 1 } } }
  transitions: { t: [{ to: s }] }`);
    await app.pub('gate', { size: 'big' });
    expect(await app.getStatus('a')).toBe(1);
    expect((await app.getIds('gate', { data: {} })).facets).toEqual(['size:big']);
    await app.run('all');
    await app.reaches('a', ({ got }) => got === 1);
    expect((await app.getIds('gate', { data: {} })).facets).toEqual([]);
  });
});

describe('cycle', () => {
  const counter = `{ type: hook, cycle: true, output: { maps: { i: 0 } } }`;
  const again = (top: string) =>
    `{ type: cycle, ancestor: ${top}, input: { maps: { i: { '@pipe': [['{${top}.output.data.i}', 1], ['{@math.add}']] } } } }`;
  const below = (top: string, limit: string | number) =>
    `{ match: [{ expected: true, actual: { '@pipe': [['{${top}.output.data.i}', ${limit}], ['{@number.lt}']] } }] }`;
  const tick = `{ maps: { n: { '@pipe': [['{$job.data.n}', 1], ['{@math.add}']] } } }`;

  replayed('it fans out over a list, and each instance fills its own slot', async ({ deploy }) => {
    const app = await deploy(
      `
- subscribes: go
  activities:
    t: { type: trigger }
    top: { type: hook, output: { maps: { i: 0, first: true } } }
    body: { type: hook, job: { maps: { first: { '@pipe': [['{top.output.data.first}', false], ['{@conditional.nullish}']] } } } }
    w:
      type: worker
      topic: echo
      input: { maps: { item: { '@pipe': [['{t.output.data.items}', '{top.output.data.i}'], ['{@array.get}']] } } }
      job: { maps: { 'slots[3]': { '@pipe': [['{top.output.data.i}', '{$self.output.data.item}'], ['{@object.create}']] } } }
    next: ${again('top')}
  transitions:
    t: [{ to: top }]
    top: [{ to: body }]
    body: [{ to: w }, { to: next, conditions: ${below('top', 3)} }]`,
      { echo },
    );
    expect((await app.run('go', { items: [...'abcd'] })).data).toEqual({
      first: false,
      slots: { 0: 'a', 1: 'b', 2: 'c' },
    });
  });

  scenario('loops nest, and 100,000 turns never make a long history', async ({ deploy, client }) => {
    const app = await deploy(`
- subscribes: go
  activities:
    t: { type: trigger, stats: { id: long }, job: { maps: { n: 0 } } }
    outer: ${counter}
    inner: ${counter}
    body: { type: hook, job: ${tick} }
    nextInner: ${again('inner')}
    lap: { type: hook }
    nextOuter: ${again('outer')}
  transitions:
    t: [{ to: outer }]
    outer: [{ to: inner }]
    inner: [{ to: body }]
    body:
      - { to: nextInner, conditions: ${below('inner', 999)} }
      - { to: lap, conditions: { match: [{ expected: 999, actual: '{inner.output.data.i}' }] } }
    lap: [{ to: nextOuter, conditions: ${below('outer', 99)} }]`);
    expect((await app.run('go')).data).toEqual({ n: 100_000 });
    const sizes: number[] = [];
    for await (const { historySize } of client.workflow.list()) sizes.push(historySize);
    expect(sizes.length).toBeGreaterThan(100);
    expect(Math.max(...sizes)).toBeLessThan(5_000);
  });

  scenario('no signal is lost or repeated at a checkpoint', async ({ deploy, client }) => {
    const app = await deploy(`
- subscribes: go
  activities:
    t: { type: trigger, stats: { id: long }, job: { maps: { n: 0 } } }
    h: { type: hook, job: { maps: { seen: { '@pipe': [['{$job.data.seen}', '{$self.hook.data.value}'], ['{@string.concat}']] } } } }
    top: ${counter}
    body: { type: hook, job: ${tick} }
    next: ${again('top')}
  transitions: { t: [{ to: h }], h: [{ to: top }], top: [{ to: body }], body: [{ to: next, conditions: ${below('top', 99)} }] }
  hooks: { hear: ${listener('h')} }`);
    await app.pub('go');
    const values = Array.from({ length: 60 }, (_, index) => `${index},`);
    for (const value of values)
      await app.signal('hear', { id: 'long', value }, value === '59,' ? 'success' : 'pending');
    expect((await client.workflow.result('shop:long')).data).toEqual({ n: 6_000, seen: values.join('') });
    expect((await client.workflow.count()).count).toBeGreaterThan(5);
  });

  replayed('hooks, timers, children and streams stay open across its checkpoints', async ({ deploy, client, held }) => {
    const streaming = latch<any>();
    const app = await deploy(
      `
- subscribes: go
  activities:
    t: { type: trigger, stats: { id: long }, job: { maps: { n: 0 } } }
    listen: { type: hook, job: { maps: { heard: '{$self.hook.data.value}' } } }
    nap: { type: hook, sleep: 1.5, job: { maps: { woke: '{$self.hook.data.timestamp}' } } }
    child: { type: await, topic: gate, input: { maps: { id: kid } }, job: { maps: { child: '{$self.output.data.got}' } } }
    lost: { type: await, topic: gate, input: { maps: { id: lost } } }
    noteLoss: { type: hook, job: { maps: { lost: true } } }
    stream: { type: worker, topic: stream, job: { maps: { streamed: '{$self.output.data}' } } }
    start: { type: hook }
    top: ${counter}
    body: { type: hook, job: ${tick} }
    next: ${again('top')}
  transitions:
    t: [{ to: listen }, { to: nap }, { to: child }, { to: lost }, { to: stream }, { to: start }]
    start: [{ to: top }]
    lost: [{ to: noteLoss, conditions: { code: 410 } }]
    top: [{ to: body }]
    body: [{ to: next, conditions: ${below('top', 2_999)} }]
  hooks: { hear: ${listener('listen')}, start: ${listener('start')} }${GATE}`,
      { stream: ({ metadata }) => streaming.open(metadata) },
    );
    await app.pub('go');
    await streaming.opened;
    await eventually(async () => (await client.workflow.getHandle('shop:long').describe()).pendingActivityCount === 0);
    await app.signal('start', { id: 'long' });
    await app.reaches('long', ({ n }) => n === 3_000);
    expect((await client.workflow.count("WorkflowId = 'shop:long'")).count).toBeGreaterThan(1);
    await held('open:lost');
    await client.workflow.getHandle('shop:lost').terminate();
    await app.signal('hear', { id: 'long', value: 'a' });
    await app.signal('open', { id: 'kid', value: 'b' });
    await app.add({ metadata: await streaming.opened, data: 'c' });
    expect((await app.ended('long')).data).toEqual({
      n: 3_000,
      heard: 'a',
      child: 'b',
      streamed: 'c',
      lost: true,
      woke: expect.any(Number),
    });
  });
});

describe('interrupt', () => {
  replayed('descend spares a job that only has the id which a child was to have', async ({ deploy, held }) => {
    const app = await deploy(`
- subscribes: parent
  activities:
    t: ${BY_ID}
    a: { type: await, topic: gate, input: { maps: { id: taken } } }
    i: { type: interrupt, descend: true }
  transitions: { t: [{ to: a }, { to: i }] }${GATE}`);
    await app.pub('gate', { id: 'taken' });
    await held('open:taken');
    expect((await rejection(app.run('parent', { id: 'p' }))).code).toBe(410);
    await app.signal('open', { id: 'taken', value: 1 });
    expect(await app.ended('taken')).toMatchObject({ metadata: { js: 0 }, data: { got: 1 } });
  });

  replayed('without a target it ends its own job, with or without an error', async ({ deploy }) => {
    const app = await deploy(`
- subscribes: go
  activities:
    t: ${BY_ID}
    nap: { type: hook, sleep: 3600 }
    i: { type: interrupt, throw: '{t.output.data.throw}', job: { maps: { last: true } } }
    never: { type: hook, job: { maps: { never: true } } }
  transitions: { t: [{ to: nap }, { to: i }], i: [{ to: never }] }`);
    expect((await rejection(app.run('go', { id: 'a' }))).error).toEqual({
      code: 410,
      message: 'job [a] interrupted',
      job_id: 'a',
    });
    const { data, metadata } = await app.run('go', { throw: false });
    expect([data, metadata.js, metadata.err]).toEqual([{ last: true }, -1_000_000_000, undefined]);
  });

  replayed('with a target it ends that job and its children, and carries on', async ({ deploy, held }) => {
    const app = await deploy(`
- subscribes: parent
  activities: { t: ${BY_ID}, a: { type: await, topic: gate, input: { maps: { id: kid } } } }
  transitions: { t: [{ to: a }] }
- subscribes: stop
  activities:
    t: { type: trigger }
    i: { type: interrupt, target: '{t.output.data.id}', topic: parent, reason: Recalled, code: 499, descend: true }
    after: { type: hook, job: { maps: { after: true } } }
  transitions: { t: [{ to: i }], i: [{ to: after }] }${GATE}`);
    const failure = rejection(app.run('parent', { id: 'p' }));
    await held('open:kid');
    expect((await app.run('stop', { id: 'p' })).data).toEqual({ after: true });
    expect(await failure).toMatchObject({ code: 499, message: 'Recalled', job_id: 'p' });
    expect(await app.ended('kid')).toMatchObject({ metadata: { js: -1_000_000_000 }, data: { waiting: true } });
  });
});

describe('every activity', () => {
  scenario('job.maps merge leaf by leaf', async ({ deploy }) => {
    const app = await deploy(`
- subscribes: go
  activities:
    t: { type: trigger, job: { maps: { deep: { a: 1, b: 1 }, whole: { a: 1 }, kept: 1, nulled: 1, swap: 1, swapped: 2 } } }
    h:
      type: hook
      job:
        maps:
          deep: { b: false, c: 0 }
          whole: '{t.output.data.object}'
          kept: '{t.output.data.none}'
          nulled: '{@symbol.null}'
          swap: '{$job.data.swapped}'
          swapped: '{$job.data.swap}'
          'any[_]': '{t.output.data.spread}'
  transitions: { t: [{ to: h }] }`);
    const { data, metadata } = await app.run('go', { object: { z: 1 }, spread: { top: 1, _field: 2, '-marker': 3 } });
    expect(data).toEqual({
      deep: { a: 1, b: false, c: 0 },
      whole: { z: 1 },
      kept: 1,
      nulled: null,
      swap: 2,
      swapped: 1,
      top: 1,
    });
    expect(await app.getQueryState(metadata.jid, ['field', 'none', '"-marker"', '":"'])).toEqual({
      field: '2',
      none: null,
      '-marker': '3',
      ':': '0',
    });
  });

  replayed('emit and persist give the output early, and persist starts the clock', async ({ deploy }) => {
    const app = await deploy(`
- subscribes: go
  expire: '{$self.input.data.expire}'
  activities:
    t: ${BY_ID}
    early: { type: hook, emit: '{t.output.data.emit}', persist: '{t.output.data.persist}', job: { maps: { step: 1 } } }
    h: { type: hook, job: { maps: { step: '{$self.hook.data.value}' } } }
  transitions: { t: [{ to: early }], early: [{ to: h }] }
  hooks: { open: ${listener('h')} }`);
    for (const id of ['emit', 'persist']) {
      expect(await app.run('go', { id, [id]: true, expire: 60 })).toMatchObject({
        data: { step: 1 },
        metadata: { js: 1 },
      });
      await app.signal('open', { id, value: 2 });
      expect((await app.ended(id)).data).toEqual({ step: 2 });
    }
    await app.run('go', { id: 'brief', persist: true, expire: 0.1 });
    await eventually(() =>
      app.getStatus('brief').then(
        () => false,
        ({ code }) => code === 404,
      ),
    );
  });

  scenario('statusThreshold skips a wait when nothing else is running', async ({ deploy }) => {
    const app = await deploy(`
- subscribes: go
  activities:
    t: { type: trigger }
    other: { type: hook, sleep: 0.05 }
    wait: { type: hook, sleep: 3600, statusThreshold: 1, job: { maps: { entered: true } } }
  transitions: { t: [{ to: other, conditions: { match: [{ expected: true, actual: '{t.output.data.busy}' }] } }, { to: wait }] }`);
    const alone = await app.run('go');
    expect([alone.data, alone.metadata.js]).toEqual([undefined, 0]);
    const id = await app.pub('go', { busy: true });
    await eventually(async () => (await app.getStatus(id)) === 1);
    expect((await app.getState('go', id)).data).toEqual({ entered: true });
  });

  scenario('schemas are notes, unless they are enforced on request', async ({ deploy }) => {
    const needs = (field: string) => `{ type: object, required: [${field}], properties: { ${field}: { type: any } } }`;
    const graphs = `
- subscribes: go
  input: { schema: ${needs('a')} }
  output: { schema: ${needs('d')} }
  activities:
    t: { type: trigger }
    w:
      type: worker
      topic: echo
      input: { schema: ${needs('b')}, maps: '{t.output.data}' }
      output: { schema: ${needs('c')}, 404: { schema: nonsense } }
      job: { maps: { d: '{$self.output.data.d}' } }
  transitions: { t: [{ to: w }] }`;
    const app = await deploy(graphs, { echo });
    expect((await app.run('go')).metadata.js).toBe(0);
    await app.deploy(manifestOf(graphs, '2'), { enforceSchemas: true });
    await app.activate('2');
    const run = (fields: string) =>
      app.run('go', Object.fromEntries([...fields].map((field) => [field, 1]))).then(
        ({ data }) => data,
        (error) => `${error.code} ${error.message}`,
      );
    expect(await Promise.all(['', 'a', 'ab', 'abc', 'abcd'].map(run))).toEqual([
      "400 The payload does not fit its schema: data must have required property 'a'",
      "400 The input of w does not fit its schema: data must have required property 'b'",
      "422 The reply to w does not fit its schema: data must have required property 'c'",
      "422 The job's output does not fit its schema: data must have required property 'd'",
      { d: 1 },
    ]);
  });
});
