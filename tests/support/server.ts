import { startServer } from 'jetmesh';

export interface SharedServer {
  address: string;
  stop(): Promise<void>;
}

/** The server of one test file: the embedded one or, with `JETMESH_TEST_NATS=container`, one from testcontainers. */
export async function startSharedServer(): Promise<SharedServer> {
  const { JETMESH_TEST_NATS: source, JETMESH_TEST_NATS_IMAGE: image = 'nats:2.14-alpine' } = process.env;
  if (!source) return startServer();
  if (source !== 'container') throw new Error(`JETMESH_TEST_NATS must be "container" or unset, but is "${source}".`);

  const { GenericContainer, Wait } = await import('testcontainers');
  const container = await new GenericContainer(image)
    // Under the embedded server's name, so that nodes log no warnings about it either.
    .withCommand(['--jetstream', '--name', 'jetmesh-embedded'])
    .withExposedPorts(4222)
    .withWaitStrategy(Wait.forLogMessage('Server is ready'))
    .start();
  return {
    address: `${container.getHost()}:${container.getMappedPort(4222)}`,
    stop: async () => void (await container.stop()),
  };
}
