import type { JSX } from 'preact';
import { isBuiltIn } from '../../../src/model/built-in';
import type { RunDescription } from '../../http/types';
import { ApiError, isGone, NoAnswerError, path, post, runPath } from '../lib/api';
import { postValues, readValue } from '../lib/codec';
import { readArguments, readJson, readName, required } from '../lib/fields';
import { useLoad } from '../lib/load';
import { Field, type Fields, openDialog } from '../ui/dialog';
import { Labelled } from '../ui/layout';
import { Value } from '../ui/value';
import { chainPath, readLatest } from './chain';

export const ARGUMENTS_FIELD = (
  <Field
    name="args"
    label="Arguments"
    type="lines"
    placeholder='{ "approved": true }'
    hint="JSON values, with commas between them. Empty for none."
  />
);

function argumentsOf(fields: Fields): unknown[] {
  return readArguments(fields, 'args');
}

const TITLES = { signal: 'Send a signal', query: 'Run a query', update: 'Send an update' };
const MAX_RUNS_TRIED = 5;
const MAX_HANDLERS_NAMED = 8;

type MessageKind = keyof typeof TITLES;
type Answer = { result?: unknown };
type Metadata = { definition?: Record<`${MessageKind}Definitions`, { name: string }[]> };

/** A name field that suggests the run's handlers. Listing them needs a node, so without a node it suggests nothing. */
function HandlerField({ run, kind }: { run: RunDescription; kind: MessageKind }): JSX.Element {
  const { data: names } = useLoad(
    async (signal) => {
      if (run.paused) return undefined;
      const { result } = await post<Answer>(runPath(run, '/queries/__temporal_workflow_metadata'), {}, signal);
      const { definition } = (await readValue(result, signal)) as Metadata;
      return definition?.[`${kind}Definitions`].map(({ name }) => name).filter((name) => !isBuiltIn(name));
    },
    [],
    30_000,
  );
  const listed = names?.length
    ? `It handles: ${names.slice(0, MAX_HANDLERS_NAMED).join(', ')}${names.length > MAX_HANDLERS_NAMED ? ', …' : ''}`
    : `It has set no ${kind} handler.`;
  return (
    <Field
      name="name"
      label="Name"
      required
      suggestions={names ?? []}
      hint={names ? listed : `The name of the ${kind}.`}
    />
  );
}

/**
 * An update's id is known only to the run that it was sent to, so every repeat goes to that run first. It moves on only
 * once that run has closed without accepting it.
 */
async function sendUpdate(
  sentTo: Map<string, string>,
  run: RunDescription,
  name: string,
  args: unknown[],
  updateId: string,
): Promise<Answer> {
  for (let tries = 1; ; tries++) {
    const runId = sentTo.get(updateId) ?? run.runId;
    const url = runPath({ ...run, runId }, path`/updates/${name}`);
    try {
      return await postValues<Answer>(url, args, (values) => ({ args: values, updateId }));
    } catch (error) {
      const latest = isGone(error) && tries < MAX_RUNS_TRIED ? await readLatest(run) : undefined;
      if (latest?.status !== 'RUNNING' || latest.runId === runId) throw error;
      sentTo.set(updateId, latest.runId);
    }
  }
}

/** Every one of these is safe to send again from the same dialog, so that is the advice after a lost answer. */
function adviseRepeat(error: unknown): never {
  if (!(error instanceof NoAnswerError || (error instanceof ApiError && error.status >= 503))) throw error;
  const advice = 'It may still take effect. Sending it again from this dialog is safe: it is applied once.';
  throw new Error(`No answer came. ${advice}`, { cause: error });
}

export function openMessage(run: RunDescription, kind: MessageKind): void {
  const sentTo = new Map<string, string>();
  async function send(fields: Fields, key: string): Promise<string | JSX.Element> {
    const [name, args] = [required(readName, fields, 'name'), argumentsOf(fields)];
    if (kind === 'signal') {
      const url = chainPath(run, path`/signals/${name}`);
      await postValues(url, args, (values) => ({ args: values, id: key })).catch(adviseRepeat);
      return `Sent ${name}.`;
    }
    const { result } = await (kind === 'update'
      ? sendUpdate(sentTo, run, name, args, key).catch(adviseRepeat)
      : postValues<Answer>(runPath(run, path`/queries/${name}`), args, (values) => ({ args: values })));
    return (
      <Labelled name="Result">
        <Value payload={result} />
        {kind === 'update' && (
          <p class="soft">To apply the same update a second time, close this dialog and open it anew.</p>
        )}
      </Labelled>
    );
  }
  openDialog({
    title: TITLES[kind],
    body: (
      <>
        <HandlerField run={run} kind={kind} />
        {ARGUMENTS_FIELD}
      </>
    ),
    action: { label: kind === 'query' ? 'Run' : 'Send', isForViewers: kind === 'query', run: send },
  });
}

export function openResume(token: string): void {
  openDialog({
    title: `Resume ${token}`,
    body: (
      <Field
        name="payload"
        label="Message"
        type="lines"
        placeholder='{ "approved": true }'
        hint="One JSON value. Empty for none."
      />
    ),
    action: {
      label: 'Send',
      async run(fields, id) {
        const url = path`hooks/${token}/resume`;
        await postValues(url, [readJson(fields, 'payload')], ([payload]) => ({ payload, id })).catch(adviseRepeat);
        return 'Sent the message.';
      },
    },
  });
}
