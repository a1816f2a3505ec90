import { afterEach, expect, test, vi } from 'vitest';
import { startSharedServer } from './server';

// This checks the switch, against a stand-in. It says nothing of a real container engine.
const seen = vi.hoisted(() => ({ isLoaded: false, calls: [] as string[] }));
vi.mock('testcontainers', () => {
  seen.isLoaded = true;
  class GenericContainer {
    constructor(image: string) {
      seen.calls.push(image);
    }
    withCommand = () => this;
    withExposedPorts = () => this;
    withWaitStrategy = () => this;
    start = async () => ({
      getHost: () => 'engine',
      getMappedPort: (port: number) => port + 30_000,
      stop: async () => seen.calls.push('stop'),
    });
  }
  return { GenericContainer, Wait: { forLogMessage() {} } };
});
afterEach(() => vi.unstubAllEnvs());

test('JETMESH_TEST_NATS=container takes the server from testcontainers, which is loaded only then', async () => {
  vi.stubEnv('JETMESH_TEST_NATS', '');
  await (await startSharedServer()).stop();
  expect(seen.isLoaded).toBe(false);

  vi.stubEnv('JETMESH_TEST_NATS', 'container');
  vi.stubEnv('JETMESH_TEST_NATS_IMAGE', 'nats:2.12');
  const server = await startSharedServer();
  await server.stop();
  expect([server.address, ...seen.calls]).toEqual(['engine:34222', 'nats:2.12', 'stop']);

  vi.stubEnv('JETMESH_TEST_NATS', 'docker');
  await expect(startSharedServer()).rejects.toThrow('must be "container"');
});
