// An option that one release ignored could be neither refused nor given a meaning by the next. Only the calls that
// come from Temporal ignore unknown options, as they do there.
import { Connection } from 'jetmesh';
import { AesGcmCodec, CompressionCodec, createCodecHandler, DefaultFailureConverter } from 'jetmesh/common';
import { conditions } from 'jetmesh/flow';
import { loadManifest } from 'jetmesh/graph';
import { TestWorkflowEnvironment } from 'jetmesh/testing';
import { afterAll, beforeAll, expect, test } from 'vitest';

let env: TestWorkflowEnvironment;
beforeAll(async () => {
  env = await TestWorkflowEnvironment.createTimeSkipping();
});
afterAll(() => env.teardown());

const run = { workflowId: 'a' };

test.each<[string, (options: any) => unknown]>([
  ['deadLetters.list', (options) => env.client.deadLetters.list(options)],
  ['deadLetters.purge', (options) => env.client.deadLetters.purge(options)],
  ['deadLetters.retry', (options) => env.client.deadLetters.retry('a', options)],
  ['quorum.activeVersion', (options) => env.client.quorum.activeVersion(options)],
  ['tls', (options) => Connection.lazy({ tls: options })],
  ['waitForHook', (options) => env.waitForHook(run, options)],
  ['waitForSleep', (options) => env.waitForSleep(run, options)],
  ['AesGcmCodec', (options) => new AesGcmCodec({ keys: { a: Buffer.alloc(32) }, currentKeyId: 'a', ...options })],
  ['CompressionCodec', (options) => new CompressionCodec(options)],
  ['DefaultFailureConverter', (options) => new DefaultFailureConverter(options)],
  ['createCodecHandler', (options) => createCodecHandler({ codecs: [], ...options })],
  ['whenConnected', (options) => conditions.whenConnected({ host: 'localhost', port: 1, ...options })],
  ['loadManifest', (options) => loadManifest('app: {}', options)],
])('%s refuses an unknown option by name', async (_, call) => {
  await expect(async () => call({ misspelt: 1 })).rejects.toThrow('no option "misspelt"');
});

test('dead letters are not filtered by a kind that none can have', async () => {
  await expect(env.client.deadLetters.list({ kind: 'activities' as any })).rejects.toThrow('kind must be one of');
});
