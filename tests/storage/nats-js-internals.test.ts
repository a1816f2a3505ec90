// jetmesh relies on a few parts of nats.js that are not its public API, and so may change in any release of it.
// These tests fail if one of those parts changes, or if src/ imports another one.
import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { connect, Kind, Parser, PermissionViolationError } from '@nats-io/transport-node';
import type { NodeConnectionOptions, ParserEvent } from '@nats-io/transport-node';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { startNats, type TestServer } from '../support/cluster';
import { ROOT } from '../support/processes';

const PACKAGE = '@nats-io/transport-node';

let server: TestServer;
beforeAll(async () => {
  const permissions = '{ publish: { deny: "denied.>" }, subscribe: { deny: "denied.>" } }';
  const config = `authorization { users: [{ user: u, password: p, permissions: ${permissions} }] }`;
  server = await startNats({ config, jetstream: false });
});
afterAll(() => server?.stop());

async function openConnection(options: NodeConnectionOptions = {}) {
  const nats = await connect({ servers: server.address, user: 'u', pass: 'p', ...options });
  onTestFinished(() => nats.close());
  return nats;
}

test('src/ imports no internals of nats.js but those tested here', () => {
  // The package re-exports the internal entry of nats-core, so only nats-core's main entry tells what is public.
  const core = createRequire(createRequire(import.meta.url).resolve(PACKAGE)).resolve('@nats-io/nats-core');
  const publicNames = new Set(readFileSync(core.replace(/\.js$/, '.d.ts'), 'utf8').match(/\w+/g));
  const folder = join(ROOT, 'src');
  const source = readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.ts'))
    .map((file) => readFileSync(join(folder, file), 'utf8'))
    .join('\n');

  const namedImport = new RegExp(`(?:import|export) (?:type )?\\{([^}]*)\\} from '${PACKAGE}'`, 'g');
  const names = [...source.matchAll(namedImport)].flatMap(([, list]) =>
    list.split(',').flatMap((item) => /^\s*(?:type )?(\w+)/.exec(item)?.[1] ?? []),
  );
  // Two files load the package only when they need it.
  const lazyUse =
    /import type \* as Nats from '.*';|(?:const \{([^}]*)\} = )?require\('[^']*'\) as typeof Nats(?:\)\.(\w+))?/g;
  for (const [, taken = '', called = ''] of source.matchAll(lazyUse))
    names.push(...(`${taken} ${called}`.match(/\w+/g) ?? []));
  names.push(...[...source.matchAll(/\bNats\.(\w+)/g)].map(([, name]) => name));
  const internals = new Set(names.filter((name) => !publicNames.has(name)));
  expect([...internals].toSorted()).toEqual(['Kind', 'MsgArg', 'Parser', 'ParserEvent']);
  // A deep path, a namespace import or a require() would escape the check above.
  expect(
    source
      .replace(namedImport, '')
      .replace(lazyUse, '')
      .match(/.*['"]@nats-io\/.*/g),
  ).toBeNull();
});

describe('the protocol parser, which SocketWire feeds', () => {
  const text = (bytes: Uint8Array | undefined) => Buffer.from(bytes ?? []).toString();
  const HEADERS = 'NATS/1.0 503\r\n\r\n';
  const INPUT = Buffer.from(
    'INFO {"max_payload":1024}\r\nPING\r\n' +
      'MSG a.b 7 reply.to 5\r\nhello\r\n' +
      `HMSG c.d 8 ${HEADERS.length} ${HEADERS.length + 3}\r\n${HEADERS}bye\r\n` +
      'MSG e 9 0\r\n\r\n' +
      "PONG\r\n-ERR 'Stale Connection'\r\n",
  );

  function parse(chunks: Buffer[]) {
    const events: ParserEvent[] = [];
    const parser = new Parser({ push: (event) => void events.push(event as ParserEvent) });
    for (const chunk of chunks) parser.parse(chunk);
    // Events are read only after all parsing, because SocketWire keeps their bytes without a copy.
    return events.map(({ kind, msg, data }) => ({
      kind: Object.entries(Kind).find(([, code]) => code === kind)?.[0],
      data: text(data),
      ...(msg && { subject: text(msg.subject), sid: msg.sid, reply: text(msg.reply), hdr: Math.max(0, msg.hdr) }),
    }));
  }

  test('gives the same events wherever the socket splits the bytes', () => {
    for (let size = 1; size <= INPUT.length; size++) {
      const chunks = Array.from({ length: Math.ceil(INPUT.length / size) }, (_, index) =>
        Buffer.from(INPUT.subarray(index * size, (index + 1) * size)),
      );
      expect(parse(chunks), `in chunks of ${size} bytes`).toEqual([
        { kind: 'INFO', data: '{"max_payload":1024}' },
        { kind: 'PING', data: '' },
        { kind: 'MSG', subject: 'a.b', sid: 7, reply: 'reply.to', hdr: 0, data: 'hello' },
        { kind: 'MSG', subject: 'c.d', sid: 8, reply: '', hdr: HEADERS.length, data: `${HEADERS}bye` },
        { kind: 'MSG', subject: 'e', sid: 9, reply: '', hdr: 0, data: '' },
        { kind: 'PONG', data: '' },
        { kind: 'ERR', data: "'Stale Connection'" },
      ]);
    }
  });

  test('throws on bytes that are not the NATS protocol', () => {
    expect(() => parse([Buffer.from('HTTP/1.1 400 Bad Request\r\n')])).toThrow(/parse error/);
  });
});

describe('permission errors', () => {
  test.each(['publish', 'subscription'])("a denied %s is parsed from the server's text", async (operation) => {
    const nats = await openConnection();
    const statuses = nats.status();
    if (operation === 'publish') nats.publish('denied.a');
    else nats.subscribe('denied.a', { callback: () => {} });
    const { value: status } = await statuses[Symbol.asyncIterator]().next();

    // LentWire recognises the error by its name, and SocketWire parses the text with the server's quotes around it.
    const denial = { operation, subject: 'denied.a' };
    expect(status).toMatchObject({ type: 'error', error: { name: 'PermissionViolationError', ...denial } });
    expect(PermissionViolationError.parse(`'${status.error.message}'`)).toMatchObject(denial);
  });

  test('other errors are not taken for denials', () => {
    expect(PermissionViolationError.parse("'maximum subscriptions exceeded'")).toBeNull();
  });

  test('a denied subscription is closed, which tells LentWire to renew it', async () => {
    const nats = await openConnection();
    const [denied, allowed] = ['denied.a', 'a'].map((subject) => nats.subscribe(subject, { callback: () => {} }));
    await nats.flush();
    expect([denied.isClosed(), allowed.isClosed()]).toEqual([true, false]);
  });
});

describe('a connection that the user passes in', () => {
  test('has the options that it was made with', async () => {
    const options = { inboxPrefix: 'mine', noEcho: true };
    expect(Reflect.get(await openConnection(options), 'options')).toMatchObject(options);
  });

  test('has a status iterator whose stop() ends a loop that is waiting', async () => {
    const nats = await openConnection();
    const statuses = nats.status();
    const next = statuses[Symbol.asyncIterator]().next();
    (statuses as unknown as { stop(): void }).stop();
    expect(await Promise.race([next, nats.flush()])).toMatchObject({ done: true });
  });
});
