// Keys that another NATS client deletes, and keys that the server expires.
import { join } from 'node:path';
import { headers, type NatsConnection } from '@nats-io/transport-node';
import { Client, Connection } from 'jetmesh/client';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { backUp } from '../../mesh-node/backup/backup';
import { restore } from '../../mesh-node/backup/restore';
import { systemClock } from '../../src/storage/system';
import { bytes, natsBackend, outsider, runWorkflow, serve, tempDir } from './helpers';

const x = bytes('x');
const MARKERS = {
  delete: { 'KV-Operation': 'DEL' },
  purge: { 'KV-Operation': 'PURGE', 'Nats-Rollup': 'sub' },
  expiry: { 'Nats-Marker-Reason': 'MaxAge' },
};

function mark(nats: NatsConnection, subject: string, kind: keyof typeof MARKERS = 'delete') {
  const lines = headers();
  for (const [name, value] of Object.entries(MARKERS[kind])) lines.set(name, value);
  return nats.request(subject, '', { headers: lines, timeout: 30_000 });
}

describe('a delete marker', () => {
  test.each(['delete', 'purge', 'expiry'] as const)('of a %s is an absent key', async (kind) => {
    const { address } = await serve();
    const { nats } = await outsider({ servers: address });
    const bucket = (await natsBackend({ address }).open('ns')).bucket('b');
    await bucket.write('a', x);
    for (const key of ['a', 'b']) await mark(nats, `$KV.jetmesh_ns_b.${key}`, kind);
    await bucket.write('empty', bytes(''), { ttlMs: 600_000 });

    expect(await bucket.read('a')).toBeUndefined();
    expect(await bucket.scan('*', 0, 1)).toMatchObject([{ key: 'empty' }]);
    expect(await bucket.count('*')).toBe(1);
    await expect(bucket.write('a', x, { revision: 1 })).rejects.toMatchObject({ code: 'conflict' });
    await expect(bucket.write('empty', x, { revision: 0 })).rejects.toMatchObject({ code: 'conflict' });

    const race = await Promise.allSettled([1, 2, 3].map(() => bucket.write('a', x, { revision: 0 })));
    expect(race.map((result) => (result.status === 'rejected' ? result.reason.code : 'stored')).sort()).toEqual([
      'conflict',
      'conflict',
      'stored',
    ]);
    expect(await bucket.count('*')).toBe(2);
    await bucket.purge('b');
    expect(await bucket.count('*')).toBe(2);
  });

  test('on a workflow takes it out of lookups, lists and backups, and frees its id', async () => {
    const [{ address }, other] = await Promise.all([serve(), serve()]);
    await runWorkflow({ address });
    const client = new Client({ address });
    const connection = await Connection.connect({ address: other.address });
    onTestFinished(async () => void (await Promise.all([client.connection.close(), connection.close()])));
    expect((await client.workflow.count()).count).toBe(1);

    await mark((await outsider({ servers: address })).nats, '$KV.jetmesh_default_state-u0.head.pay');
    expect((await client.workflow.count()).count).toBe(0);
    const file = join(tempDir(), 'backup');
    await backUp(client.connection, 'default', file);
    expect((await restore(connection, 'default', file)).repair.counts.damaged ?? 0).toBe(0);
    for (const { workflow } of [client, new Client({ connection })])
      await expect(workflow.getHandle('pay').describe()).rejects.toMatchObject({ name: 'WorkflowNotFoundError' });
    expect(await runWorkflow({ address })).toBe('charged');
  });
});

test('a value is not replaced at the moment that it expires, which can disable its bucket', async () => {
  const { address } = await serve();
  const [writer, reader] = await Promise.all(
    [1, 2].map(async () => (await natsBackend({ address }).open('ns')).bucket('b')),
  );
  // The buckets tell how near an expiry is by this clock, so the moment lasts however slow the test is.
  const writtenAtMs = systemClock.elapsed();
  const elapsed = vi.spyOn(systemClock, 'elapsed').mockReturnValue(writtenAtMs);
  onTestFinished(() => elapsed.mockRestore());
  const early = await writer.write('early', x, { ttlMs: 100_000 });
  const [own, read] = await Promise.all(['own', 'read', 'blind'].map((key) => writer.write(key, x, { ttlMs: 1_000 })));
  await reader.read('read');

  elapsed.mockReturnValue(writtenAtMs + 900);
  await writer.write('early', x, { revision: early });
  const conflict = { code: 'conflict' };
  await Promise.all([
    expect(writer.write('own', x, { revision: own })).rejects.toMatchObject(conflict),
    expect(reader.write('read', x, { revision: read })).rejects.toMatchObject(conflict),
    ...['first', 'last'].map((value) => writer.write('blind', bytes(value))),
  ]);
  expect((await reader.scan('*', 0, 9)).map(({ key, value }) => `${key} ${value}`)).toEqual(['early x', 'blind last']);
});
