import { Option } from 'commander';
import { defineCommand } from '../command';
import { wholeNumber } from '../flags';
import { table } from '../output';

export const backlog = defineCommand<{ limit?: number }>({
  usage: 'backlog <taskQueue>',
  summary: 'Count the waiting activities, and list the fairness keys with the most',
  examples: ['jetmesh backlog mail --limit 20'],
  options: [new Option('--limit <n>', 'how many keys to list; 10 if unset').argParser(wholeNumber())],
  async run({ args: [taskQueue], flags: { limit }, client, print }) {
    const found = await (await client()).quorum.backlog(taskQueue, { limit });
    const total = `${found.waiting} ${found.waiting === 1 ? 'activity waits' : 'activities wait'}.`;
    const rows = found.keys.map(({ key, waiting }) => [key, waiting]);
    print(found, rows.length > 0 ? `${total}\n\n${table([['KEY', 'WAITING'], ...rows])}` : total);
  },
});
