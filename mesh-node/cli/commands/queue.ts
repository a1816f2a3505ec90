import { Option } from 'commander';
import { defineCommand, defineGroup } from '../command';
import { wholeNumber } from '../flags';
import { oneLine, table } from '../output';
import { type PageFlags, pageOptions, showList } from '../paging';

const list = defineCommand<PageFlags>({
  usage: 'list',
  summary: 'List the task queues, with their partitions and backlogs',
  examples: ['jetmesh queue list --json'],
  options: pageOptions(500),
  async run({ flags, client, print }) {
    const { taskQueues } = await client();
    await showList(
      'taskQueues',
      flags,
      (page) => taskQueues.listPage(page),
      (queues) => {
        const rows = queues.map(({ name, partitions, growsPartitions, workflows, activities }) => [
          name,
          growsPartitions ? partitions : `${partitions} (chosen)`,
          workflows.waiting,
          activities.waiting,
          activities.unacknowledged,
        ]);
        const heading = ['NAME', 'PARTITIONS', 'INPUTS WAITING', 'TASKS WAITING', 'TASKS TAKEN'];
        print(queues, rows.length > 0 ? table([heading, ...rows]) : 'There are no task queues.');
      },
    );
  },
});

const grow = defineCommand<{ partitions: number }>({
  usage: 'grow <name>',
  isAction: true,
  whileSlow: 'Creating consumers',
  summary: 'Give a task queue more partitions while it works, and keep it at that number',
  examples: ['jetmesh queue grow orders --partitions 32'],
  options: [new Option('--partitions <n>', 'how many it is to have').argParser(wholeNumber()).makeOptionMandatory()],
  async run({ args: [name], flags: { partitions }, client, print }) {
    const grown = await (await client()).taskQueues.grow(name, { partitions });
    print(grown, oneLine(`${name} has ${grown.partitions} ${grown.partitions === 1 ? 'partition' : 'partitions'}`));
  },
});

const remove = defineCommand({
  usage: 'remove <name>',
  isAction: true,
  whileSlow: 'Checking that no run needs the task queue',
  summary: 'Delete the streams and consumers of a task queue that has no node and is empty',
  examples: ['jetmesh queue remove tenant-42'],
  async run({ args: [name], client, print }) {
    await (await client()).taskQueues.remove(name);
    print({ name, removed: true }, oneLine(`${name} is gone`));
  },
});

export const queue = defineGroup(
  'queue',
  'List, grow and remove task queues',
  ['jetmesh queue list'],
  [list, grow, remove],
);
