import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createRunToken } from 'jetmesh/http';
import { describe, expect, test } from 'vitest';
import { serveApi } from '../../mesh-node/http/support';
import { all, range } from '../../support/lists';
import { freeze } from '../../support/process-table';
import { useServer } from '../../support/mesh';
import { envOf, ROOT, scratchFolder, serve } from '../../support/processes';
import { RETRY, shown, standing, take } from './support';

const mesh = useServer();
const TOTAL = 200;
const fixture = (name: string) => join(ROOT, `tests/features/streams/fixtures/${name}.ts`);

async function scene() {
  const m = await mesh();
  const code = ['--workflows', fixture('workflows'), '--activities', fixture('activities')];
  const node = () => serve(['node', ...code, '--activity-lease', '2s'], { env: envOf(m) });
  const start = (type: string, ...args: unknown[]) => m.client.workflow.start(type, { ...m.ids(), args });
  return { ...m, node, start };
}

describe('a reader that disconnects and resumes while the writer is killed gets no gap and no repeat', () => {
  test('of a step that resumes, over HTTP with a run token', async () => {
    const { node, start, client } = await scene();
    const secret = 'a-secret-of-some-length';
    const [api, writer] = await Promise.all([serveApi(client, { token: secret }), node()]);
    const { workflowId } = await start('step', TOTAL, true);
    const path = `/workflows/${workflowId}/streams/default`;
    const token = createRunToken({ secret, workflowId });

    const first = await api.listen(path, { token });
    const before = await first.until(({ data }) => data.value === 60);
    first.leave();
    expect((await writer.kill()).signal).toBe('SIGKILL');
    const second = await api.listen(path, { token, headers: { 'last-event-id': before.at(-1)!.id! } });
    await node();
    const events = [...before, ...(await second.until())];

    expect(events.pop()!.event).toBe('end');
    expect(events.map(({ event, data }) => [event, data.index, data.value])).toEqual(
      range(TOTAL).map((index) => ['chunk', index, index]),
    );
    expect(new Set(events.map(({ data }) => data.attempt))).toEqual(new Set([1, 2]));
  });

  async function killedAt60(type: string, ...args: unknown[]) {
    const { node, start } = await scene();
    const writer = await node();
    const handle = await start(type, TOTAL, ...args);
    const reader = handle.readStream();
    const before = await take(reader, 60);
    await reader.return!();
    await writer.kill();
    expect((await handle.describe()).status.name).toBe('RUNNING');
    const [after] = await Promise.all([all(handle.readStream('default', { startIndex: 60 })), node()]);
    const entries = [...before, ...after];
    expect(entries.map(({ index }) => index)).toEqual(range(entries.length));
    return entries;
  }

  test('of workflow code', async () => {
    expect(shown(await killedAt60('code'))).toEqual(range(TOTAL));
  });

  test('of a step that starts afresh, whose first chunks are withdrawn', async () => {
    const entries = await killedAt60('step', false);
    const lost = shown(entries).indexOf(RETRY);
    expect(lost).toBeGreaterThanOrEqual(60);
    expect(shown(entries)).toEqual([...range(lost), RETRY, ...range(TOTAL)]);
    expect(standing(entries)).toEqual(range(TOTAL));
  });
});

test('a frozen node that wakes after its step was tried again cannot write', async () => {
  const { node, start } = await scene();
  const file = join(scratchFolder(), 'refusal');
  const zombie = await node();
  const handle = await start('babble', file);
  const reader = handle.readStream();
  await take(reader, 10);
  freeze(zombie.pid);
  await node();
  for await (const entry of reader) if (entry.type === 'retry') break;
  process.kill(zombie.pid, 'SIGCONT');

  const values = shown(await all(handle.readStream()));
  expect(values.slice(values.indexOf(RETRY))).toEqual([RETRY, 'heir', 'done']);
  expect(readFileSync(file, 'utf8')).toBe('StreamClosed');
});
