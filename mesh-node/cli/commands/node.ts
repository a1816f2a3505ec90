import { defineCommand } from '../command';
import { connect } from '../connect';
import { setting, wholeNumber } from '../flags';
import { NODE_OPTIONS, type NodeFlags, Service } from '../serve';

export const node = defineCommand<NodeFlags & { replicas?: number }>({
  usage: 'node',
  summary: 'Run workflows and activities as one node of a mesh',
  examples: [
    'jetmesh node --task-queue orders --workflows workflows.ts --activities activities.ts',
    'jetmesh node --task-queues orders,mail,reports --workflows workflows.ts --activities activities.ts',
  ],
  options: [
    ...NODE_OPTIONS,
    setting('--replicas <n>', 'copies of each new stream; 3 on a cluster if unset').argParser(wholeNumber(1, 5)),
  ],
  async run({ flags }) {
    const service = new Service(flags);
    if (!service.hasCode) throw new Error('A node needs something to run. Give it --workflows, --activities or both.');
    const { describeAddress } =
      require('../../../src/storage/nats/options') as typeof import('../../../src/storage/nats/options');
    const connection = await connect(flags);
    await service.serve(connection, describeAddress(flags)).finally(() => connection.close());
    service.logger.info('Stopped.');
  },
});
