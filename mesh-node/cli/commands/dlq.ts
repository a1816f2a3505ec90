import { Option } from 'commander';
import type { DeadLetterFilter } from '../../../src/sdk/client';
import { DEAD_LETTER_KINDS } from '../../../src/model/dead-letter-kinds';
import { defineCommand, defineGroup } from '../command';
import { INPUT_OPTIONS, type InputFlags, readInput } from '../input';
import { oneLine, table } from '../output';
import { type PageFlags, pageOptions, showList } from '../paging';

const FILTERS = [
  new Option('-t, --task-queue <name>', 'only those of this task queue'),
  new Option('--kind <kind>', 'only those of this kind').choices(DEAD_LETTER_KINDS),
];

const list = defineCommand<DeadLetterFilter & PageFlags>({
  usage: 'list',
  summary: 'List dead letters, oldest first',
  examples: ['jetmesh dlq list --kind start'],
  options: [...FILTERS, ...pageOptions(100)],
  async run({ flags, client, print }) {
    const { taskQueue, kind } = flags;
    const { deadLetters } = await client();
    await showList(
      'deadLetters',
      flags,
      (page) => deadLetters.listPage({ taskQueue, kind, ...page }),
      (letters) => {
        const rows = letters.map((it) => [it.id, it.time, it.kind, it.taskQueue, it.workflowId, it.reason]);
        const heading = ['ID', 'TIME', 'KIND', 'TASK QUEUE', 'WORKFLOW ID', 'REASON'];
        print(letters, rows.length > 0 ? table([heading, ...rows]) : 'There are no dead letters.');
      },
    );
  },
});

const retry = defineCommand<InputFlags>({
  usage: 'retry <id>',
  isAction: true,
  summary:
    'Send a dead letter again; a flow resumes, another workflow starts from the top, and a start takes its corrected body as input',
  examples: [`jetmesh dlq retry ID --input '{"workflowType": "order", "args": [42]}'`],
  options: INPUT_OPTIONS,
  async run({ args: [id], flags, client, print }) {
    const bodies = await readInput(flags);
    if (bodies.length > 1) throw new Error('A start message has one body. Give one --input or --input-file.');
    await (await client()).deadLetters.retry(id, { body: bodies.length > 0 ? JSON.stringify(bodies[0]) : undefined });
    print({ id, retried: true }, oneLine(`Sent ${id} again`));
  },
});

const ack = defineCommand({
  usage: 'ack <id>',
  isAction: true,
  summary: 'Remove a dead letter that has been dealt with',
  examples: ['jetmesh dlq ack ID'],
  async run({ args: [id], client, print }) {
    await (await client()).deadLetters.ack(id);
    print({ id, acked: true }, oneLine(`${id} is gone`));
  },
});

const purge = defineCommand<DeadLetterFilter & { all?: boolean }>({
  usage: 'purge',
  isAction: true,
  whileSlow: 'Removing dead letters',
  summary: 'Remove every matching dead letter',
  examples: ['jetmesh dlq purge --task-queue orders', 'jetmesh dlq purge --all'],
  options: [...FILTERS, new Option('--all', 'needed when there is no filter')],
  async run({ flags: { taskQueue, kind, all }, client, print }) {
    if (!taskQueue && !kind && !all) throw new Error('Say which to remove: --task-queue, --kind or --all.');
    const purged = await (await client()).deadLetters.purge({ taskQueue, kind });
    print({ purged }, `Removed ${purged} dead ${purged === 1 ? 'letter' : 'letters'}`);
  },
});

export const dlq = defineGroup(
  'dlq',
  'List, retry and remove dead letters',
  ['jetmesh dlq list'],
  [list, retry, ack, purge],
);
