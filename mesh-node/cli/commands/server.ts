import { defineCommand, defineGroup } from '../command';
import { remark } from '../output';

const install = defineCommand({
  usage: 'install [version]',
  summary: "Fetch NATS's own release for this platform, check its checksum, and use it as the embedded server",
  examples: ['jetmesh server install', 'jetmesh server install 2.14.6'],
  whileSlow: 'Fetching nats-server',
  async run({ args: [version], print }) {
    const { installRelease } =
      require('../../../src/storage/server/release') as typeof import('../../../src/storage/server/release');
    const installed = await installRelease(version);
    print(installed, `Installed nats-server ${installed.version} as ${installed.path}`);
    if (process.env.JETMESH_NATS_SERVER)
      remark('JETMESH_NATS_SERVER is set, and comes first. Unset it to use this one.');
  },
});

export const server = defineGroup('server', 'Manage the embedded NATS server', ['jetmesh server install'], [install]);
