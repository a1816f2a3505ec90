import { type Command, Option } from 'commander';
import type { TriggerDescription, TriggerOptions } from '../../../src/sdk/client';
import { defineCommand, defineGroup } from '../command';
import { duration, ID_POLICY_OPTIONS, TASK_QUEUE, wholeNumber } from '../flags';
import { oneLine, remark, table } from '../output';
import { type PageFlags, pageOptions, showList } from '../paging';

interface CreateFlags extends Pick<
  TriggerOptions,
  'stream' | 'subject' | 'taskQueue' | 'signal' | 'from' | 'body' | 'debounce' | 'batchSize' | 'maxWait' | 'waitForRun'
> {
  id: string;
  start?: string;
  idReuse?: TriggerOptions['workflowIdReusePolicy'];
  idConflict?: TriggerOptions['workflowIdConflictPolicy'];
}

const create = defineCommand<CreateFlags>({
  usage: 'create <name>',
  isAction: true,
  summary: 'Bind a subject of your own stream to a start, a signal, or with both to a signal-with-start',
  examples: [
    "jetmesh trigger create orders --stream SHOP --subject 'shop.placed.*' --start order --id 'order-{subject.3}'",
    "jetmesh trigger create carts --stream SHOP --start cart --signal changed --id 'cart-{body.user}' --debounce 5s",
  ],
  options: [
    new Option('--stream <name>', 'a stream with limits retention').makeOptionMandatory(),
    new Option('--subject <subject>', 'which of its messages to take; all if unset'),
    new Option(
      '--id <template>',
      'the workflow id, with {subject.2}, {header.Name}, {body.a.b} or {sequence}',
    ).makeOptionMandatory(),
    new Option('--start <workflowType>', 'the workflow to start'),
    new Option('--signal <name>', 'the signal to send'),
    TASK_QUEUE,
    new Option('--from <where>', 'new, all or a sequence; new if unset').argParser((text) =>
      text === 'new' || text === 'all' ? text : wholeNumber()(text),
    ),
    new Option('--body <format>', 'how a body becomes an argument; json if unset').choices(['json', 'text', 'bytes']),
    new Option('--debounce <duration>', 'wait until an id has had no message for this long').argParser(duration),
    new Option('--batch-size <n>', "gather up to this many of an id's messages into an array").argParser(wholeNumber()),
    new Option('--max-wait <duration>', 'the longest that either holds a message back').argParser(duration),
    new Option('--wait-for-run <duration>', 'how long a signal waits for an open run; 30s if unset').argParser(
      duration,
    ),
    ...ID_POLICY_OPTIONS,
  ],
  async run({ args: [name], flags, client, print }) {
    const { stream, subject, taskQueue, signal, from, body, debounce, batchSize, maxWait, waitForRun } = flags;
    if (flags.start === undefined && signal === undefined) throw new Error('Give --start, --signal or both.');
    const created = await (
      await client()
    ).triggers.create({
      name,
      stream,
      subject,
      taskQueue,
      signal,
      from,
      body,
      debounce,
      batchSize,
      maxWait,
      waitForRun,
      workflowId: flags.id,
      workflowType: flags.start,
      workflowIdReusePolicy: flags.idReuse,
      workflowIdConflictPolicy: flags.idConflict,
    });
    print(created, oneLine(`${name} reads ${stream} from sequence ${created.sequence + 1}`));
    if (created.problem) remark(oneLine(created.problem));
  },
});

function effectOf({ workflowType, signal }: TriggerDescription): string {
  return [workflowType && `start ${workflowType}`, signal && `signal ${signal}`].filter(Boolean).join(', ');
}

const list = defineCommand<PageFlags>({
  usage: 'list',
  summary: 'List the triggers, with their progress and any problem',
  examples: ['jetmesh trigger list --json'],
  options: pageOptions(),
  async run({ flags, client, print }) {
    const all = (await client()).triggers;
    await showList(
      'triggers',
      flags,
      (page) => all.listPage(page),
      (triggers) => {
        if (triggers.length === 0) return print(triggers, 'There are no triggers.');
        const heading = ['NAME', 'STATE', 'STREAM', 'SUBJECT', 'DOES', 'WORKFLOW ID', 'UNREAD', 'PENDING'];
        const rows = triggers.map((it) => [
          it.name,
          it.state,
          it.stream,
          it.subject,
          effectOf(it),
          it.workflowId,
          it.unread,
          it.pending,
        ]);
        const notes = triggers.flatMap(({ name, problem, missed }) => [
          ...(problem ? [`${name}: ${problem}`] : []),
          ...(missed
            ? [
                `${name}: Its stream has removed ${missed.count} messages too soon, last at ${missed.time.toISOString()}.`,
              ]
            : []),
        ]);
        print(triggers, [table([heading, ...rows]), ...notes.map(oneLine)].join('\n'));
      },
    );
  },
});

function action(verb: 'pause' | 'resume' | 'delete', summary: string): Command {
  return defineCommand({
    usage: `${verb} <name>`,
    isAction: true,
    summary,
    examples: [`jetmesh trigger ${verb} orders`],
    async run({ args: [name], client, print }) {
      await (await client()).triggers[verb](name);
      print({ name, [`${verb}d`]: true }, oneLine(`${name} is ${verb}d`));
    },
  });
}

export const trigger = defineGroup(
  'trigger',
  'Start and signal workflows from the messages of your own streams',
  ['jetmesh trigger list'],
  [
    create,
    list,
    action('pause', 'Stop taking messages, and keep the place in the stream'),
    action('resume', 'Go on from where the trigger was paused'),
    action('delete', 'Delete a trigger. Its stream, runs and dead letters stay'),
  ],
);
