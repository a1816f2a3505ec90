import { Option } from 'commander';
import { actorOf } from '../actor';
import { defineCommand } from '../command';
import { duration } from '../flags';
import { table } from '../output';

export const replicas = defineCommand<{ timeout: number }>({
  usage: 'replicas [count]',
  isAction: true,
  summary: "Show or change how many copies NATS keeps of the namespace's streams",
  examples: ['jetmesh replicas', 'jetmesh replicas 3'],
  options: [
    new Option('--timeout <duration>', 'how long to wait for the copies to catch up')
      .argParser(duration)
      .default(3_600_000, '1h'),
  ],
  whileSlow: 'Waiting for the replicas',
  async run({ args: [count], flags, client, print }) {
    if (count !== undefined && !/^[1-5]$/.test(count))
      throw new Error('The number of replicas must be from 1 to 5. Give 3 to outlive the loss of one server.');
    const copies = require('../../backup/replicas') as typeof import('../../backup/replicas');
    const { connection } = await client();
    const streams = await (count === undefined
      ? copies.listReplicas(connection, flags.namespace)
      : copies.setReplicas(connection, flags.namespace, Number(count), flags.timeout, actorOf(flags)));
    const rows = streams.map((one) => [one.name, one.replicas, one.consumers, one.isCurrent ? 'current' : 'behind']);
    print(streams, table([['STREAM', 'REPLICAS', 'CONSUMERS', 'STATE'], ...rows]));
  },
});
