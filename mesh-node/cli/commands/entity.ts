import { InvalidArgumentError, Option } from 'commander';
import type { EntityCondition, FindEntitiesOptions } from '../../../src/sdk/client';
import { valueAt } from '../../../src/features/entities/document';
import { parseBoundedJson } from '../../../src/base/value-limit';
import { MAX_PAYLOAD_DEPTH } from '../../../src/base/limits';
import { messageOf } from '../../../src/base/show';
import { defineCommand, defineGroup } from '../command';
import { RUN_ID } from '../flags';
import { showValue, table } from '../output';
import { type PageFlags, pageOptions, showList } from '../paging';
import { explainingDelay } from './list';

const get = defineCommand<{ runId?: string }>({
  usage: 'get <workflowId> [path]',
  summary: "Print a workflow's document, or the value at a path in it",
  examples: ['jetmesh entity get user-1', 'jetmesh entity get user-1 address.city'],
  options: [RUN_ID],
  async run({ args: [workflowId, path], flags, client, print }) {
    const { parsePath } =
      require('../../../src/features/entities/changes') as typeof import('../../../src/features/entities/changes');
    const keys = path === undefined ? [] : parsePath(path);
    const { document } = await (await client()).entities.describe(workflowId, flags.runId);
    const value = valueAt(document, keys) ?? null;
    print(value, showValue(value));
  },
});

function condition(text: string): EntityCondition {
  try {
    return parseBoundedJson(text, 'It', MAX_PAYLOAD_DEPTH) as EntityCondition;
  } catch (error) {
    if (error instanceof RangeError) throw new InvalidArgumentError(error.message);
    throw new InvalidArgumentError(`Give JSON in single quotes, as in '{"plan": "pro"}' (${messageOf(error)}).`);
  }
}

const find = defineCommand<FindEntitiesOptions & PageFlags & { count?: boolean }>({
  usage: 'find',
  summary: 'List or count the entities that match',
  examples: [`jetmesh entity find --kind user --where '{"age": {"$gte": 18}}' --order-by age`],
  options: [
    new Option('--kind <kind>', 'only those of this kind'),
    new Option('--status <status>', 'only those whose run has this status, such as RUNNING'),
    new Option('--where <json>', 'a condition on their fields').argParser(condition),
    new Option('--order-by <field>', 'open ones first, then the newest, if unset'),
    new Option('--descending', 'with --order-by: the greatest first'),
    ...pageOptions(100),
    new Option('--count', 'only count them').conflicts(['limit', 'pageToken', 'orderBy', 'descending']),
    new Option('--skip-unreadable', 'leave out the documents that the codecs cannot read'),
  ],
  async run({ flags, client, print }) {
    const { kind, status, where, skipUnreadable, orderBy, descending, json } = flags;
    const filter = { kind, status, where, skipUnreadable };
    const { entities } = await client();
    if (flags.count) {
      const count = await explainingDelay(entities.count(filter), json);
      return print({ count }, `${count}`);
    }
    const search = { ...filter, orderBy, descending };
    await showList(
      'entities',
      flags,
      (page) => explainingDelay(entities.listPage({ ...search, ...page }), json),
      (found) => {
        const rows = found.map((it) => [it.status, it.workflowId, it.kind, it.document]);
        print(
          found,
          rows.length > 0 ? table([['STATUS', 'WORKFLOW ID', 'KIND', 'DOCUMENT'], ...rows]) : 'None matches.',
        );
      },
    );
  },
});

export const entity = defineGroup(
  'entity',
  "Read and search workflows' documents",
  ['jetmesh entity get user-1'],
  [get, find],
);
