import type { JSX } from 'preact';
import { isBuiltIn } from '../../../src/model/built-in';
import type { RunDescription } from '../../http/types';
import { path, post, runPath } from '../lib/api';
import { parseJson } from '../lib/fields';
import { useKeys } from '../lib/keys';
import { useLoad } from '../lib/load';
import { go, runLink } from '../lib/router';
import { Field, type Fields, openDialog } from '../ui/dialog';
import { Icon } from '../ui/icon';
import { Labelled } from '../ui/layout';
import { Value } from '../ui/value';

export const ARGUMENTS_FIELD = (
  <Field
    name="args"
    label="Arguments"
    type="lines"
    placeholder='{ "approved": true }'
    hint="JSON values, with commas between them. Empty for none."
  />
);

export function argumentsOf(fields: Fields): unknown[] {
  return parseJson(`[${fields.args}]`, 'The arguments') as unknown[];
}

const MESSAGES = {
  signal: { title: 'Send a signal', route: 'signals' },
  query: { title: 'Run a query', route: 'queries' },
  update: { title: 'Send an update', route: 'updates' },
};
const MAX_HANDLERS_NAMED = 8;

type MessageKind = keyof typeof MESSAGES;
type Metadata = { result: { definition?: Record<`${MessageKind}Definitions`, { name: string }[]> } };

/** A name field that suggests the run's handlers. Listing them needs a node, so without a node it suggests nothing. */
function HandlerField({ run, kind }: { run: RunDescription; kind: MessageKind }): JSX.Element {
  const { data: names } = useLoad(
    async (signal) => {
      if (run.paused) return undefined;
      const { result } = await post<Metadata>(runPath(run, '/queries/__temporal_workflow_metadata'), {}, signal);
      return result.definition?.[`${kind}Definitions`].map(({ name }) => name).filter((name) => !isBuiltIn(name));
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

function openMessage(run: RunDescription, kind: MessageKind): void {
  const { title, route } = MESSAGES[kind];
  openDialog({
    title,
    body: (
      <>
        <HandlerField run={run} kind={kind} />
        {ARGUMENTS_FIELD}
      </>
    ),
    action: {
      label: kind === 'query' ? 'Run' : 'Send',
      isForViewers: kind === 'query',
      async run(fields) {
        const url = runPath(run, `/${route}${path`/${fields.name}`}`);
        const { result } = await post<{ result?: unknown }>(url, { args: argumentsOf(fields) });
        return kind === 'signal' ? (
          `Sent ${fields.name}.`
        ) : (
          <Labelled name="Result">
            <Value payload={result} />
          </Labelled>
        );
      },
    },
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
      async run({ payload }) {
        await post(path`hooks/${token}/resume`, {
          payload: payload.trim() ? parseJson(payload, 'The message') : undefined,
        });
        return 'Sent the message.';
      },
    },
  });
}

export const STOPS = {
  cancel: <p>The workflow is asked to stop, and can clean up first.</p>,
  terminate: (
    <>
      <p>The run ends at once. None of its code runs again, so nothing is cleaned up.</p>
      <Field name="reason" label="Reason" />
    </>
  ),
};

function openStop(run: RunDescription, kind: keyof typeof STOPS): void {
  const verb = kind === 'cancel' ? 'Cancel' : 'Terminate';
  openDialog({
    title: `${verb} ${run.workflowId}?`,
    body: STOPS[kind],
    action: {
      label: `${verb} run`,
      isDangerous: true,
      async run({ reason }) {
        await post(runPath(run, `/${kind}`), { reason: reason || undefined });
        return kind === 'cancel' ? 'Asked the run to cancel.' : 'Terminated the run.';
      },
    },
  });
}

export function openReset(run: RunDescription, eventId?: number): void {
  const points = {
    first: 'The beginning',
    last: 'The last activation',
    ...(eventId && { [eventId]: `Event ${eventId}` }),
  };
  openDialog({
    title: `Reset ${run.workflowId}?`,
    body: (
      <>
        <p>
          A new run takes this one's history up to a point, and does all that came after it again. An open run of this
          id is terminated.
        </p>
        <div class="fields">
          <Field name="point" label="Go back to" options={points} initial={String(eventId ?? 'first')} />
          <Field name="signals" label="Later signals" options={{ reapply: 'Send again', drop: 'Drop' }} />
        </div>
        <Field name="reason" label="Reason" />
      </>
    ),
    action: {
      label: 'Reset run',
      isDangerous: true,
      async run({ point, signals, reason }) {
        const request = {
          eventId: Number(point) || point,
          reapplySignals: signals === 'reapply',
          reason: reason || undefined,
        };
        go(runLink(await post(runPath(run, '/reset'), request)));
        return 'Reset. This is the new run.';
      },
    },
  });
}

export function RunActions({ run }: { run: RunDescription }): JSX.Element {
  const isOpen = run.status === 'RUNNING';
  const message = (kind: MessageKind) => () => openMessage(run, kind);
  useKeys({ q: message('query'), ...(isOpen && { s: message('signal'), u: message('update') }) });
  return (
    <div class="row push">
      {isOpen && (
        <button class="button primary" onClick={message('signal')}>
          <Icon name="signal" /> Signal
        </button>
      )}
      {isOpen && (
        <button class="button" onClick={message('update')}>
          Update
        </button>
      )}
      <button class="button" onClick={message('query')}>
        Query
      </button>
      <button class="button" onClick={() => openReset(run)}>
        <Icon name="rewind" /> Reset
      </button>
      {isOpen && (
        <button class="button" onClick={() => openStop(run, 'cancel')}>
          Cancel
        </button>
      )}
      {isOpen && (
        <button class="button danger" onClick={() => openStop(run, 'terminate')}>
          Terminate
        </button>
      )}
    </div>
  );
}
