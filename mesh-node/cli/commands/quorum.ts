import { Option } from 'commander';
import type { Confirmation, NodeInfo, PermissionOptions, Throttle, ThrottleOptions } from '../../../src/sdk/client';
import { defineCommand } from '../command';
import { duration, number, wholeNumber } from '../flags';
import { oneLine, remark, table } from '../output';

/** Writes out the warnings, and returns how many nodes confirmed, in words. */
export function confirmedBy({ confirmed, warnings }: Confirmation): string {
  for (const warning of warnings) remark(`warning: ${oneLine(warning)}`);
  return `Confirmed by ${confirmed.length} node${confirmed.length === 1 ? '' : 's'}.`;
}

function showLimits({ pause, delay, rate, concurrency, key, perKey }: Throttle): string {
  const limits = [
    pause && 'paused',
    delay && `${delay} ms apart`,
    rate && `${rate}/s`,
    concurrency && `${concurrency} at once`,
  ];
  const keys = perKey ? ' for each key' : key === undefined ? '' : ` for key ${key}`;
  return limits.filter(Boolean).join(', ') + keys;
}

function nodeRow(node: NodeInfo): unknown[] {
  const known = [node.id, node.identity, node.state, node.roles.join(','), node.taskQueues.join(',')];
  if (node.state === 'silent') return known;
  const { partitions, slots, versions, memory, throttles } = node;
  const usage = [partitions.length, `${slots.used}/${slots.total}`, `${Math.round(memory.rss / 2 ** 20)} MiB`];
  return [...known, ...usage, versions.join(','), throttles.map(showLimits).join('; ')];
}

export const rollcall = defineCommand<{ timeout?: number }>({
  usage: 'rollcall',
  summary: 'List the nodes, and what each is doing',
  examples: ['jetmesh rollcall --json'],
  options: [new Option('--timeout <duration>', 'after which a node is silent; 1s if unset').argParser(duration)],
  async run({ flags: { timeout }, client, print }) {
    const nodes = await (await client()).quorum.rollCall({ timeout });
    const heading = 'ID,IDENTITY,STATE,ROLES,TASK QUEUE,PARTITIONS,SLOTS,MEMORY,VERSIONS,THROTTLES'.split(',');
    print(nodes, nodes.length > 0 ? table([heading, ...nodes.map(nodeRow)]) : 'There are no nodes.');
  },
});

const LIMITS = ['pause', 'delay', 'rate', 'concurrency', 'expiresIn'];

export const throttle = defineCommand<ThrottleOptions & { lift?: boolean }>({
  usage: 'throttle',
  isAction: true,
  summary: 'Slow or stop activities; with no flags, list the throttles',
  examples: [
    'jetmesh throttle --task-queue mail --rate 50',
    'jetmesh throttle --task-queue mail --per-key --concurrency 2',
    'jetmesh throttle --task-queue mail --lift',
  ],
  options: [
    new Option('-t, --task-queue <name>', 'only this task queue'),
    new Option('--activity <type>', 'only this activity type'),
    new Option('--node <id>', 'only this node, by id or identity'),
    new Option('--key <key>', 'only this fairness key'),
    new Option('--per-key', 'limit each fairness key by itself'),
    new Option('--pause', 'start no activities'),
    new Option('--delay <duration>', 'between two starts on each node').argParser(duration),
    new Option('--rate <n>', 'starts per second, on all nodes together').argParser(number),
    new Option('--concurrency <n>', 'running at once, on all nodes together').argParser(wholeNumber()),
    new Option('--expires-in <duration>', 'lift it after this long').argParser(duration),
    new Option('--lift', "remove the target's throttle").conflicts(LIMITS),
  ],
  async run({ flags, client, print }) {
    const { taskQueue, activity, node, key, perKey, pause, delay, rate, concurrency, expiresIn, lift } = flags;
    const target = { taskQueue, activity, node, key, perKey };
    const options = { ...target, pause, delay, rate, concurrency, expiresIn };
    const { quorum } = await client();
    if (lift || Object.values(options).some((value) => value !== undefined)) {
      const result = await (lift ? quorum.unthrottle(target) : quorum.throttle(options));
      return print(result, confirmedBy(result));
    }
    const throttles = await quorum.throttles();
    const rows = throttles.map((it) => [
      it.taskQueue ?? '*',
      it.activity ?? '*',
      it.node ?? '*',
      showLimits(it),
      it.expirationTime,
    ]);
    const heading = ['TASK QUEUE', 'ACTIVITY', 'NODE', 'LIMITS', 'EXPIRES'];
    print(throttles, rows.length > 0 ? table([heading, ...rows]) : 'There are no throttles.');
  },
});

export const drain = defineCommand<{ graceTime?: number }>({
  usage: 'drain <node>',
  isAction: true,
  whileSlow: "Waiting for the node's activities to finish",
  summary: 'Have a node, named by id or identity, hand over its work and stop',
  examples: ['jetmesh drain 4711@host-a --grace-time 2m'],
  options: [
    new Option('--grace-time <duration>', 'for its activities to finish; 30s or more if unset').argParser(duration),
  ],
  async run({ args: [node], flags: { graceTime }, client, print }) {
    const result = await (await client()).quorum.drain(node, { graceTime });
    if (!result.stopped)
      throw new Error(`Node ${result.node} takes no more work, but some activities have not returned.`);
    print(result, oneLine(`Node ${result.node} has stopped.`));
  },
});

export const permissions = defineCommand<{
  taskQueue?: string;
  workflowQueue?: string[];
  streams?: boolean;
  prepare?: string[];
}>({
  usage: 'permissions <role>',
  summary: 'Print the NATS permissions of a role: viewer, client, activities, tasks, node or operator',
  examples: ['jetmesh permissions activities --task-queue mail --workflow-queue orders --prepare mail'],
  options: [
    new Option('-t, --task-queue <name>', 'the queue of an activity worker, or of a poller'),
    new Option('--workflow-queue <names...>', 'the queues whose workflows give it tasks; its own if unset'),
    new Option('--streams', "let it write those workflows' output streams"),
    new Option('--prepare <names...>', 'also create the streams of these queues, for roles that may not'),
  ],
  async run({ args: [role], flags, client, print }) {
    const { namespace, domain, taskQueue, workflowQueue, streams, prepare = [] } = flags;
    const { natsPermissions } = require('../../../src/sdk/client') as typeof import('../../../src/sdk/client');
    const made = natsPermissions({
      role,
      namespace,
      domain,
      taskQueue,
      workflowQueues: workflowQueue,
      streams,
    } as PermissionOptions);
    for (const name of prepare) await (await client()).quorum.prepare(name);
    const note = `# Connect with --inbox-prefix ${made.inboxPrefix}`;
    print(made, `${note}\npermissions: ${JSON.stringify(made.permissions, null, 2)}`);
  },
});
