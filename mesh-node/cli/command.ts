import { Command, Option } from 'commander';
import type { Client, WorkflowHandle } from '../../src/sdk/client';
import { actorOf } from './actor';
import { connect, loadDataConverter, searchOptions } from './connect';
import type { GlobalFlags } from './flags';
import { print, remark } from './output';

const SLOW_MS = 2_000;
const REMIND_EVERY_MS = 10_000;

export interface Invocation<Flags> {
  /** The positional arguments, in the order of `usage`. */
  args: string[];
  flags: Flags & GlobalFlags;
  /** Connects. The connection is closed when the command ends. */
  client(): Promise<Client>;
  /** The run named by the first argument and `--run-id`. */
  handle(): Promise<WorkflowHandle>;
  /** Prints `data` under `--json`, and otherwise `text`, in which users' text must have passed through `oneLine`. */
  print(data: unknown, text: string): void;
}

export interface CommandSpec<Flags> {
  /** The name and the positional arguments: `'signal <workflowId> <name>'`. */
  usage: string;
  summary: string;
  /** Whole command lines, shown in `--help`. */
  examples: string[];
  options?: Option[];
  /** Set if the command can change the mesh as an operator. It then takes `--reason`, for the audit log. */
  isAction?: boolean;
  /** Describes the work in progress. It is printed now and then if the command takes long. */
  whileSlow?: string;
  /**
   * Runs the command, and throws to fail. Every command's file is loaded at start-up, so load heavy modules in here.
   */
  run(invocation: Invocation<Flags>): Promise<void>;
}

/** Makes a command. List it in `commands/index.ts`. */
export function defineCommand<Flags = object>(spec: CommandSpec<Flags>): Command {
  const [name, ...positional] = spec.usage.split(' ');
  const command = described(name, spec.summary, spec.examples);
  for (const argument of positional) command.argument(argument);
  for (const option of spec.options ?? []) command.addOption(option);
  if (spec.isAction && !spec.options?.some(({ long }) => long === '--reason'))
    command.addOption(new Option('--reason <text>', 'kept in the audit log'));
  return command.action(() => invoke(spec, command.args, command.optsWithGlobals()));
}

/** Makes a command that only holds others, as `dlq` does. */
export function defineGroup(name: string, summary: string, examples: string[], members: Command[]): Command {
  return members.reduce((group, member) => group.addCommand(member), described(name, summary, examples));
}

function described(name: string, summary: string, examples: string[]): Command {
  const logins = 'For logging in to NATS, see jetmesh --help.';
  return new Command(name)
    .description(summary)
    .addHelpText('after', `\n${logins}\n\nExample:\n${examples.map((line) => `  ${line}`).join('\n')}`);
}

async function invoke<Flags>(
  spec: CommandSpec<Flags>,
  args: string[],
  flags: Flags & GlobalFlags & { runId?: string; query?: string; reason?: string },
): Promise<void> {
  let opened: Client | undefined;
  const client = async (): Promise<Client> => {
    if (opened) return opened;
    const { Client } = require('../../src/sdk/client') as typeof import('../../src/sdk/client');
    const dataConverter = await loadDataConverter(flags);
    const options = { namespace: flags.namespace, dataConverter, search: searchOptions(flags) };
    const connection = await connect(flags);
    // A batch tells its own progress, and may be waiting at a prompt.
    if (spec.whileSlow && !flags.json && flags.query === undefined) reminder = setTimeout(remind, SLOW_MS).unref();
    const actor = actorOf(flags);
    opened = new Client({ connection, identity: actor.identity, ...options });
    Object.assign(opened.core.actor, actor);
    return opened;
  };
  let reminder: NodeJS.Timeout | undefined;
  const remind = (): void => {
    remark(`${spec.whileSlow} (${Math.round(process.uptime())} s)`);
    reminder = setTimeout(remind, REMIND_EVERY_MS).unref();
  };
  try {
    await spec.run({
      args,
      flags,
      client,
      handle: async () => (await client()).workflow.getHandle(args[0], flags.runId),
      print: (data, text) => print(data, text, Boolean(flags.json)),
    });
  } finally {
    clearTimeout(reminder);
    await opened?.connection.close();
  }
}
