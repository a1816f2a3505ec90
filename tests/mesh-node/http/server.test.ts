import { readdirSync } from 'node:fs';
import { DefaultLogger, type LogEntry } from 'jetmesh/worker';
import { expect, onTestFinished, test } from 'vitest';
import { serveHttp } from '../../../mesh-node/http/server';
import { WORKFLOWS } from '../cli/fixtures/code';
import { useServer } from '../../support/mesh';
import { envOf, jetmesh, scratchFolder } from '../../support/processes';
import { serveApi } from './support';

const mesh = useServer();

test.each([
  ['node', '0.0.0.0'],
  ['dev', '::'],
])('%s refuses to serve on %s without a token, before it starts anything', async (command, host) => {
  const cwd = scratchFolder();
  const env = { ...envOf(await mesh()), JETMESH_HTTP_TOKEN: '' };
  const ended = await jetmesh([command, '--workflows', WORKFLOWS, '--http-host', host], { cwd, env });
  expect(ended).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(/needs a token.*JETMESH_HTTP_TOKEN/),
  });
  expect(readdirSync(cwd)).toEqual([]);
});

test('a default port that is taken gives way to a free one, and a chosen port does not', async () => {
  const { client } = await mesh();
  const { port } = await serveApi(client);
  const logs: LogEntry[] = [];
  const options = { client, host: '127.0.0.1', port, logger: new DefaultLogger('WARN', (entry) => logs.push(entry)) };

  const moved = await serveHttp({ ...options, mayMove: true });
  onTestFinished(() => moved.close());

  expect(logs).toMatchObject([{ message: `Port ${port} is taken, so HTTP is served on ${moved.url}.` }]);
  expect((await fetch(`${moved.url}/readyz`)).status).toBe(200);
  await expect(serveHttp({ ...options, mayMove: false })).rejects.toThrow(/EADDRINUSE.*another --http-port/);
});
