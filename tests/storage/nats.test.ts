import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { connect, headers, nkeys, type NatsConnection } from '@nats-io/transport-node';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { NatsBackend, type NatsOptions } from '../../src/storage/nats/backend';
import { freePorts } from '../../scripts/free-ports.mjs';
import { issueCertificate, issueCreds } from '../support/logins';
import { bytes, collect, error, eventually, LANE, natsBackend, runScript, serve, tempDir, text } from './helpers';
import { UNHURRIED } from '../support/mesh';

const x = bytes('x');

const open = (options: NatsOptions) => natsBackend(options).open('ns');

async function expectToWork(options: NatsOptions) {
  const bucket = (await open(options)).bucket('b');
  const revision = await bucket.write('k', x);
  expect(await bucket.read('k')).toMatchObject({ revision });
}

/** A listener that greets as told, and answers pings. */
async function impostor(greeting: string) {
  const listener = createServer((socket) => {
    socket.on('error', () => {}).on('data', (data) => data.includes('PING') && socket.write('PONG\r\n'));
    socket.write(greeting);
  }).listen(0, '127.0.0.1');
  onTestFinished(() => void listener.close());
  await once(listener, 'listening');
  return `127.0.0.1:${(listener.address() as AddressInfo).port}`;
}

describe('connecting', () => {
  test('takes every form of address', async () => {
    const { address, port } = await serve();
    const dead = `127.0.0.1:${(await freePorts(1))[0]}`;
    for (const form of [`localhost:${port}`, `nats://${address}`, `${dead}, ${address}`, [address, dead]]) {
      await expectToWork({ address: form, tls: null, token: undefined, replicas: null });
    }
    onTestFinished(() => void vi.unstubAllEnvs());
    vi.stubEnv('JETMESH_ADDRESS', address);
    await expectToWork({ address: null });
    vi.stubEnv('JETMESH_ADDRESS', '');
    expect(new NatsBackend().address).toBe('127.0.0.1:4222');
  });

  test('fails at once when refused, and works when tried again', async () => {
    const [port] = await freePorts(1);
    const backend = natsBackend({ address: `127.0.0.1:${port}`, connectTimeoutMs: 600_000 });
    await expect(backend.open('ns')).rejects.toMatchObject(error('unavailable', 'jetmesh dev'));
    await serve({ port });
    await (await backend.open('ns')).bucket('b').ensure();
  });

  test('names what is wrong with the server', async () => {
    const cases = [
      [(await serve({ jetstream: false })).address, error('refused', 'no JetStream')],
      [
        (await serve({ config: 'accounts { a { users: [{ user: u }] } }\nno_auth_user: u' })).address,
        error('refused', 'no JetStream'),
      ],
      [await impostor('INFO {"version":"2.11.9"}\r\n'), error('refused', '2.12.1 or later')],
      [await impostor('INFO {"version":"2.12.0"}\r\n'), error('refused', '2.12.1 or later')],
      [await impostor('INFO {"version":"2.12.0-RC.5"}\r\n'), error('refused', '2.12.1 or later')],
      [await impostor('HTTP/1.1 400\r\n'), error('unavailable', 'does not speak NATS')],
      [await impostor(''), error('unavailable', 'no answer within 1000 ms')],
    ] as const;
    for (const [address, expected] of cases) {
      await expect(open({ address, connectTimeoutMs: 1000 })).rejects.toMatchObject(expected);
    }
  });

  test('names a bad option, and shows no secret', async () => {
    const { address } = await serve();
    const nats = await connect({ servers: address, noEcho: true });
    onTestFinished(() => nats.close());
    const bad: NatsOptions[] = [
      { nats },
      { address: 'ws://127.0.0.1:1' },
      { address: 'u:secret,more@127.0.0.1:port' },
      { replicas: 0 },
      { nkey: 'secret' },
      { creds: join(tempDir(), 'secret') },
      { creds: '--- secret ---' },
      { inboxPrefix: 'a.*' },
      { connectTimeoutMs: -1 },
      { domain: 'a.b' },
      { maxStreamBytes: 0.5 },
      { placementTags: 'eu' as never },
    ];
    for (const options of bad) {
      const failure = await open({ address, ...options }).catch((thrown) => thrown);
      expect(failure).toMatchObject(error('refused', `"${Object.keys(options)[0]}"`));
      expect(failure.message).not.toContain('secret');
    }
    const backend = natsBackend({ address: `nats://u:secret@${address}`, token: 'secret' });
    await backend.connect();
    expect(backend.address).toBe(`nats://${address}`);
    expect(inspect(backend, { depth: 9 })).not.toContain('secret');
  });

  test('uses a lent connection, and leaves it open', async () => {
    const server = await serve();
    const nats = await connect({ servers: server.address, reconnectTimeWait: 20, maxReconnectAttempts: -1 });
    onTestFinished(() => nats.close());
    const backend = natsBackend({ nats });
    const store = await backend.open('ns');
    const queue = store.queue('q');
    const { consumer, until } = collect(queue);
    expect(await consumer.fetch(1)).toBe(0);
    consumer.request(1);
    const reconnected = new Promise<void>((resolve) => store.onReconnect(resolve));
    await server.restart();
    await reconnected;
    await queue.send('t.a', x, { id: 'a' });
    await until(1);
    await expect(store.bucket('b').write('k', x, { revision: 3 })).rejects.toMatchObject({ code: 'conflict' });
    expect(await store.bus.request('s', x, 30_000)).toBe('nobody');
    await backend.close();
    const second = await open({ nats });
    await nats.close();
    await expect(second.bucket('b').read('k')).rejects.toMatchObject({ code: 'refused' });
  });

  test.each(['own', 'lent'])("passes a message's headers on, over its %s connection", async (kind) => {
    const { address } = await serve();
    const nats = await connect({ servers: address });
    onTestFinished(() => nats.close());
    const store = await open(kind === 'own' ? { address } : { nats });
    const heard = new Promise((resolve) => store.bus.subscribe('s', (message) => resolve(message.headers)));
    await store.flush();
    const sent = headers();
    sent.append('traceparent', '00-a-b-01');
    for (const value of ['a=1', 'b=2']) sent.append('tracestate', value);
    nats.publish('jetmesh.ns.s', x, { headers: sent });
    expect(await heard).toBe('NATS/1.0\r\ntraceparent: 00-a-b-01\r\ntracestate: a=1\r\ntracestate: b=2\r\n\r\n');
  });
});

describe('logins', () => {
  test('token', async () => {
    const { address } = await serve({ config: 'authorization { token: "s3cret" }' });
    for (const login of [{ token: 's3cret' }, { apiKey: 's3cret' }, { address: `s3cret@${address}` }]) {
      await expectToWork({ address, ...login });
    }
    await expect(open({ address, token: 'wrong' })).rejects.toMatchObject(error('refused', 'refused the login'));
    await expect(open({ address })).rejects.toMatchObject(error('refused', 'refused the login'));
    await expect(open({ address, token: 'x'.repeat(5000) })).rejects.toMatchObject(
      error('refused', 'max_control_line'),
    );
  });

  test('user and nkey', async () => {
    const user = nkeys.createUser();
    const config = `authorization { users: [{ user: ann, password: "p@ss" }, { nkey: ${user.getPublicKey()} }] }`;
    const { address } = await serve({ config });
    await expectToWork({ address, user: 'ann', pass: 'p@ss' });
    await expectToWork({ address: `nats://ann:p%40ss@${address}` });
    await expectToWork({ address, nkey: `${text(user.getSeed())}\n` });
    await expect(open({ address, nkey: nkeys.createUser().getSeed() })).rejects.toMatchObject({ code: 'refused' });
  });

  test('creds', async () => {
    const { config, creds } = issueCreds();
    const { address } = await serve({ config });
    const path = join(tempDir(), 'user.creds');
    writeFileSync(path, creds);
    for (const form of [creds, bytes(creds), path]) await expectToWork({ address, creds: form });
  });

  test('TLS', async () => {
    const { certFile, keyFile, files } = issueCertificate(tempDir());
    const { address, port } = await serve({ config: `tls { ${files} }` });
    const tls = { caFile: certFile, certFile, keyFile };
    await expectToWork({ address: `tls://localhost:${port}`, tls });
    const [crt, key] = [readFileSync(certFile), readFileSync(keyFile)];
    const temporal = { serverNameOverride: 'localhost', serverRootCACertificate: crt, clientCertPair: { crt, key } };
    await expectToWork({ address, tls: temporal });
    const first = await serve({ config: `tls { ${files}, handshake_first: true }` });
    await expectToWork({ address: `localhost:${first.port}`, tls: { ...tls, handshakeFirst: true } });

    await expect(open({ address, tls })).rejects.toMatchObject(error('refused', 'altnames'));
    await expect(open({ address, tls: true })).rejects.toMatchObject(error('refused', 'self-signed'));
    const plain = await serve();
    await expect(open({ address: plain.address, tls })).rejects.toMatchObject(error('refused', 'does not offer TLS'));

    const stranger = issueCertificate(tempDir());
    const mistakes = [
      [port, { caFile: certFile }, 'requires a client certificate'],
      [
        port,
        { ...tls, certFile: stranger.certFile, keyFile: stranger.keyFile },
        'did not accept the client certificate',
      ],
      [port, { ...tls, handshakeFirst: true }, 'Drop tls.handshakeFirst'],
      [first.port, { caFile: certFile, handshakeFirst: true }, 'requires a client certificate'],
      [first.port, tls, 'Set tls.handshakeFirst'],
      [first.port, undefined, 'Set tls.handshakeFirst'],
    ] as const;
    await Promise.all(
      mistakes.map(([at, given, remedy]) =>
        expect(open({ address: `localhost:${at}`, tls: given })).rejects.toMatchObject(error('refused', remedy)),
      ),
    );
  });

  test.each(['own', 'lent'])(
    'an inbox that was denied works again on its %s connection, once allowed',
    async (kind) => {
      const server = await serve({
        config: 'authorization { users: [{ user: u, password: p, permissions: { subscribe: ">" } }] }',
      });
      const login = { user: 'u', pass: 'p' };
      const nats = await connect({
        servers: server.address,
        ...login,
        reconnectTimeWait: 20,
        maxReconnectAttempts: -1,
      });
      onTestFinished(() => nats.close());
      const store = await open(kind === 'own' ? { address: server.address, ...login } : { nats });
      const config = readFileSync(join(server.dir, 'conf'), 'utf8');
      async function restartAllowing(subject: string) {
        writeFileSync(join(server.dir, 'conf'), config.replace('">"', JSON.stringify(subject)));
        const reconnected = new Promise<void>((resolve) => store.onReconnect(resolve));
        await server.restart();
        await reconnected;
      }
      await restartAllowing('other');
      await expect(store.bucket('b').read('k')).rejects.toMatchObject(error('refused', 'inboxPrefix'));
      await restartAllowing('>');
      expect(await store.bucket('b').write('k', x)).toBe(1);
    },
  );

  test('one that may create nothing works once its streams exist', async () => {
    const publish = '["jetmesh.>", "$JS.ACK.>", "$JS.API.CONSUMER.MSG.NEXT.>"]';
    const users = `{ user: admin, password: p }, { user: worker, password: p, permissions: { publish: ${publish}, subscribe: "mine.>" } }`;
    const { address } = await serve({ config: `authorization { users: [${users}] }` });
    const login = { address, user: 'worker', pass: 'p' };
    await expect(open(login)).rejects.toMatchObject(error('refused', 'inboxPrefix'));
    const store = await open({ ...login, inboxPrefix: 'mine' });
    await expect(store.queue('q').send('t.a', x)).rejects.toMatchObject(error('unavailable', 'missing'));
    await expect(store.bucket('b').write('k', x)).rejects.toMatchObject(error('refused', 'may not publish'));
    await (await open({ ...login, user: 'admin' })).queue('q').ensureLane(LANE);
    await store.queue('q').send('t.a', x);
    expect(await collect(store.queue('q')).consumer.fetch(1)).toBe(1);
  });
});

describe('streams', () => {
  test('are standard, and open to outsiders', async () => {
    const { address } = await serve({ config: 'feature_flags { js_ack_fc_v2: true }' });
    const store = await open({ address });
    const nats = await connect({ servers: address });
    onTestFinished(() => nats.close());
    await store.bucket('runs').write('a.b', x);
    expect(
      (await nats.request('$JS.API.DIRECT.GET.KV_jetmesh_ns_runs.$KV.jetmesh_ns_runs.a.b', '', UNHURRIED)).string(),
    ).toBe('x');
    const { consumer, got, until } = collect(store.queue('starts', { publicPrefix: 'start' }), {
      ...LANE,
      pattern: '>',
    });
    await consumer.ready();
    consumer.request(2);
    nats.publish('jetmesh.ns.start.a%2Eb', 'core');
    await nats.request('jetmesh.ns.start.é', '', UNHURRIED);
    await until(2);
    expect(got).toMatchObject([
      { key: 'a%2Eb', revision: 1, deliveryCount: 1 },
      { key: 'é', revision: 2, deliveryCount: 1 },
    ]);
    expect(Math.abs(got[0].storedAtMs - Date.now())).toBeLessThan(60_000);
  });

  test('are created although a bystander hides that they are missing', async () => {
    const store = await open({ address: (await serve()).address });
    store.bus.subscribe('>', () => {});
    await eventually(() => store.queue('q').send('t.a', x));
    expect(await store.queue('q').scan('>', 0, 9)).toHaveLength(1);
  });

  test.each([
    ['server', { jetstream: 'max_file_store: 1MB' }],
    ['account', { config: 'accounts { a { jetstream { max_file: 1MB }, users: [{ user: u }] } }\nno_auth_user: u' }],
  ])('say when the %s is full, and recover', async (_, options) => {
    const bucket = (await open({ address: (await serve(options)).address })).bucket('b');
    const fill = async () => {
      for (let n = 0; n < 30; n++) await bucket.write(`k.${n}`, Buffer.alloc(100_000));
    };
    await expect(fill()).rejects.toMatchObject({ code: 'full' });
    await bucket.purge('>');
    await bucket.write('k', Buffer.alloc(100_000));
  });
});

describe("the server's limits", () => {
  const big = Buffer.alloc(100_000);

  test('a backlog and a burst of reads do not make it drop the connection as too slow', async () => {
    const store = await open({ address: (await serve({ config: 'max_pending: 10MB' })).address });
    const reconnected = vi.fn();
    store.onReconnect(reconnected);
    const queue = store.queue('q');
    for (let n = 0; n < 500; n++) await queue.send(`t.${n}`, big);
    // Lets all that has been asked for pile up in the server.
    const stall = () =>
      setImmediate(() => setImmediate(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 400)));

    const reads = Array.from({ length: 500 }, (_, n) => queue.read(`t.${n}`));
    stall();
    expect((await Promise.all(reads)).map((entry) => entry?.revision)).toEqual(reads.map((_, n) => n + 1));

    const { consumer, got, until } = collect(queue);
    await consumer.ready();
    consumer.request(450);
    stall();
    await until(450);
    expect(await consumer.fetch(60)).toBe(50);
    for (const delivery of got.slice(0, 50)) delivery.retry();
    consumer.request(50);
    await until(550);
    expect(got.map(({ deliveryCount }) => deliveryCount)).toEqual([...Array(500).fill(1), ...Array(50).fill(2)]);
    expect(reconnected).not.toHaveBeenCalled();
  });

  test('the largest message that it takes is delivered', async () => {
    const store = await open({ address: (await serve({ config: 'max_payload: 4MB' })).address });
    const { consumer, until } = collect(store.queue('q'));
    await store.queue('q').send('t.a', Buffer.alloc(store.maxValueBytes));
    consumer.request(100);
    await until(1);
  });

  test.each(['own', 'lent'])('a refused subscription on its %s connection is warned of, once', async (kind) => {
    const { address } = await serve({ config: 'max_subscriptions: 3' });
    const nats = await connect({ servers: address });
    onTestFinished(() => nats.close());
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    const store = await open(kind === 'own' ? { address } : { nats });
    for (let count = 0; count < 6; count++) store.bus.subscribe(`s${count}`, () => {});
    await store.bucket('b').ensure();
    expect(warn.mock.calls).toEqual([[expect.stringContaining('Raise max_subscriptions')]]);
  });

  test('more keys than fit in a message are listed through a leaf node', async () => {
    const [port] = await freePorts(1);
    const common = 'max_payload: 32768\ndefault_js_domain: { "$G": "" }';
    const hub = await serve({ name: 'hub', config: `${common}\nleafnodes { listen: 127.0.0.1:${port} }` });
    const remotes = `leafnodes { remotes: [{ url: "nats://127.0.0.1:${port}" }] }`;
    const leaf = await serve({ name: 'leaf', jetstream: false, config: `${common}\n${remotes}` });
    const keys = Array.from({ length: 600 }, (_, index) => `head.${String(index).padStart(64, '0')}`);
    const atHub = (await open({ address: hub.address })).bucket('b');
    await Promise.all(keys.map((key) => atHub.write(key, x)));

    const atLeaf = await eventually(async () => {
      const bucket = (await open({ address: leaf.address })).bucket('b');
      expect(await bucket.count('head.*')).toBe(600);
      return bucket;
    });
    expect((await atLeaf.keys('head.*')).sort()).toEqual(keys);
  });

  test('pulls keep within max_request_batch', async () => {
    const queue = (
      await open({ address: (await serve({ jetstream: 'limits { max_request_batch: 10 }' })).address })
    ).queue('q');
    await Promise.all(Array.from({ length: 70 }, (_, n) => queue.send(`t.${n}`, x)));
    const { consumer, until } = collect(queue);
    expect(await consumer.fetch(35)).toBe(35);
    consumer.request(35);
    await until(70);
  });
});

describe('a stream with no leader', () => {
  /** Answers as a cluster does: with a replica's info, and not at all to reads. Only the bucket `well` has a leader. */
  async function leaderless() {
    const { address } = await serve({ jetstream: false });
    const nats = await connect({ servers: address });
    onTestFinished(() => nats.close());
    const answer = (subject: string, reply: object) =>
      nats.subscribe(`$JS.API.${subject}`, { callback: (_, request) => void request.respond(JSON.stringify(reply)) });
    answer('INFO', {});
    answer('STREAM.INFO.*', { cluster: { name: 'test' }, state: { messages: 0, last_seq: 0 } });
    answer('STREAM.MSG.GET.KV_jetmesh_ns_well', { error: { code: 404, err_code: 10037 } });
    nats.subscribe('$JS.API.STREAM.MSG.GET.KV_jetmesh_ns_b');
    await nats.flush();
    return open({ address });
  }

  test('is not surveyed, listed or counted from a replica that may be behind', async () => {
    const bucket = (await leaderless()).bucket('b');
    for (const look of [() => bucket.survey(), () => bucket.keys('>'), () => bucket.count('>')])
      await expect(look()).rejects.toMatchObject(error('unavailable', 'has no leader'));
  });

  test('is waited for through a second election, if a rival has just created it', async () => {
    const { address } = await serve({ jetstream: false });
    const nats = await connect({ servers: address });
    onTestFinished(() => nats.close());
    const created = new Date();
    const info = () => ({ created, cluster: { leader: Date.now() - +created > 6_000 ? 'n0' : undefined } });
    nats.subscribe('$JS.API.>', { callback: (_, request) => void request.respond(JSON.stringify(info())) });
    await nats.flush();
    await expect((await open({ address })).bucket('b').ensure()).resolves.toBeUndefined();
  });

  test('does not hold up the reads of another until its own time out', async () => {
    const store = await leaderless();
    const failed = vi.fn();
    for (let n = 0; n < 100; n++) store.bucket('b').read('k').catch(failed);
    expect(await store.bucket('well').read('k')).toBeUndefined();
    expect(failed).not.toHaveBeenCalled();
  });
});

describe('a stream with a new leader', () => {
  /** Gives each look at a stream the cluster info that `look` returns. */
  async function electing(look: (count: number, nats: NatsConnection) => object) {
    const { address } = await serve({ jetstream: false });
    const nats = await connect({ servers: address });
    onTestFinished(() => nats.close());
    let looks = 0;
    const info = () => JSON.stringify({ cluster: look(++looks, nats), state: { messages: 0, last_seq: 0 } });
    nats.subscribe('$JS.API.INFO', { callback: (_, request) => void request.respond('{}') });
    nats.subscribe('$JS.API.STREAM.INFO.*', { callback: (_, request) => void request.respond(info()) });
    await nats.flush();
    return { backend: natsBackend({ address }), looks: () => looks };
  }
  const elected = { leader: 'n0', replicas: [{ name: 'n1' }, { name: 'n2' }] };
  const caughtUp = { ...elected, leader_since: '2026-01-01T00:00:00Z' };

  /** The leader listens only from the seventh look on. */
  async function slowToListen() {
    const stored: string[] = [];
    const { backend } = await electing((count, nats) => {
      if (count === 7)
        nats.subscribe('jetmesh.>', {
          callback: (_, message) => void message.respond(JSON.stringify({ seq: stored.push(message.string()) })),
        });
      return caughtUp;
    });
    return { backend, stored };
  }

  test('is not counted, or taken for ready, until the leader has caught up', async () => {
    const { backend, looks } = await electing((count) => (count < 4 ? elected : caughtUp));
    const bucket = (await backend.open('ns')).bucket('b');
    await expect(bucket.count('>')).rejects.toMatchObject(error('unavailable', 'has no leader'));
    await bucket.ensure();
    expect(looks()).toBe(4);
  });

  test('is sent each message once, in order, when the leader is slow to listen', async () => {
    const { backend, stored } = await slowToListen();
    const queue = (await backend.open('ns')).queue('q');
    await Promise.all(['a', 'b', 'c'].map((value) => queue.send('t.a', bytes(value))));
    expect(stored).toEqual(['a', 'b', 'c']);
  });

  test('is restored in order when the leader is slow to listen', async () => {
    const { backend, stored } = await slowToListen();
    const stream = (await backend.open('ns')).archive().open({ name: 'jetmesh_ns_q', subjects: ['jetmesh.ns.q.q.>'] });
    const revisions = await Promise.all(['a', 'b', 'c'].map((value) => stream.put({ key: 'k', value: bytes(value) })));
    expect([stored, revisions]).toEqual([
      ['a', 'b', 'c'],
      [1, 2, 3],
    ]);
  });
});

describe('a lost server', () => {
  test('fails calls at once, and everything resumes when it is back', async () => {
    const server = await serve();
    const store = await open({ address: server.address });
    const queue = store.queue('q');
    const { consumer, until } = collect(queue);
    await consumer.ready();
    consumer.request(1);
    store.bus.subscribe('echo', ({ body, respond }) => respond(body));
    const reconnected = new Promise<void>((resolve) => store.onReconnect(resolve));
    server.freeze();
    const inFlight = expect(queue.send('u.a', x)).rejects.toMatchObject(error('unavailable', 'is lost'));
    await server.kill();
    await Promise.all([inFlight, store.flush()]);
    await expect(queue.read('t.a')).rejects.toMatchObject({ code: 'unavailable' });
    expect([await consumer.fetch(1), await store.bus.request('echo', x, 600_000)]).toEqual([0, 'timeout']);
    await server.restart();
    await reconnected;
    await queue.send('t.a', x);
    await until(1);
    expect(text(await store.bus.request('echo', x, 30_000))).toBe('x');
  });

  test('that is frozen times calls out, and is left', async () => {
    const server = await serve();
    const store = await open({ address: server.address });
    await store.bucket('b').write('k', x);
    const reconnected = new Promise<void>((resolve) => store.onReconnect(resolve));
    server.freeze();
    await expect(store.bucket('b').write('k', x)).rejects.toMatchObject({ code: 'unavailable' });
    await store.flush();
    server.thaw();
    await reconnected;
  });

  test('is not imagined by a process that was frozen itself', async () => {
    const { address } = await serve();
    const script = runScript(`
      const store = await new NatsBackend({ address: '${address}' }).open('ns');
      store.onReconnect(() => console.log('reconnected'));
      await store.bucket('b').ensure();
      const writing = store.bucket('b').write('k', Buffer.from('x'));
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5500);
      console.log(await writing, await store.bucket('b').write('k', Buffer.from('x')));`);
    expect([await script.exitCode, script.output()]).toEqual([0, '1 2\n']);
  });
});

describe('the process', () => {
  const idle = (address: string) => `
    const backend = new NatsBackend({ address: '${address}' });
    const store = await backend.open('ns');
    store.bus.subscribe('a', () => {});
    store.queue('q').consume(${JSON.stringify(LANE)}, () => {}).request(1);
    await store.queue('q').send('u.a', Buffer.from('x'));
    console.log('sent');`;

  test('exits when idle, with demand and subscriptions standing', async () => {
    const script = runScript(idle((await serve()).address));
    expect([await script.exitCode, script.output()]).toEqual([0, 'sent\n']);
  });

  test('lives through a reconnect while held, and exits during one when released', async () => {
    const server = await serve();
    const script = runScript(`
      let release = () => {};
      process.on('SIGUSR2', () => release());
      ${idle(server.address)}
      release = backend.hold();
      store.onReconnect(() => console.log('back'));`);
    await script.printed('sent');
    await server.restart();
    await script.printed('back');
    await server.kill();
    script.child.kill('SIGUSR2');
    expect(await script.exitCode).toBe(0);
  });
});
