import type { JSX } from 'preact';
import type { DeadLetter } from '../../http/types';
import { get, path, post, remove } from '../lib/api';
import { sentence } from '../lib/format';
import { useLoad } from '../lib/load';
import { amend, linkWith, type Params, queryString, runLink } from '../lib/router';
import { Field, openDialog } from '../ui/dialog';
import { causesOf, FailureChain } from '../ui/failure';
import { Await, Chip, Empty, Fact, Labelled, PageHead, SidePanel, Table } from '../ui/layout';
import { Badge } from '../ui/status';
import { Relative, Time } from '../ui/time';
import { Value, Values } from '../ui/value';

const LIMIT = 200;

/** What a retry does, for each kind that has one. */
const RETRIES: Record<string, string | undefined> = {
  activity: 'The activity runs again, for its effect alone. Its workflow has moved on, and is not told.',
  workflow: 'The workflow goes on from where it failed.',
  start: 'Correct the message, and it is sent again.',
  signal: 'Correct the message or start its workflow, and it is sent again.',
  trigger: 'The message goes through its trigger again, as it is.',
  task: 'The task is sent again as it is.',
  input: 'The input is sent again as it is.',
};

function subjectOf({ activityType, workflowId, taskQueue }: DeadLetter): string {
  return activityType ?? workflowId ?? taskQueue;
}

function openRetry(letter: DeadLetter): void {
  openDialog({
    title: `Retry ${subjectOf(letter)}?`,
    body: (
      <>
        <p>{RETRIES[letter.kind]}</p>
        {(letter.kind === 'start' || letter.kind === 'signal') && (
          <Field
            name="body"
            label="Message"
            type="lines"
            required
            initial={typeof letter.body === 'string' ? letter.body : ''}
          />
        )}
      </>
    ),
    action: {
      label: 'Retry',
      run: ({ body }) => post(path`dead-letters/${letter.id}/retry`, { body }).then(() => 'Sent again.'),
    },
  });
}

function openAck(letter: DeadLetter): void {
  openDialog({
    title: `Acknowledge ${subjectOf(letter)}?`,
    body: <p>The letter is removed for good, and cannot be retried.</p>,
    action: {
      label: 'Acknowledge',
      isDangerous: true,
      run: () => remove(path`dead-letters/${letter.id}`).then(() => 'Removed the letter.'),
    },
  });
}

function Details({ letter }: { letter: DeadLetter }): JSX.Element {
  const { workflowId, runId, failure, args, body } = letter;
  return (
    <SidePanel title={subjectOf(letter)} onClose={() => amend({ id: undefined })}>
      <div class="row">
        {RETRIES[letter.kind] && (
          <button class="button primary" onClick={() => openRetry(letter)}>
            Retry
          </button>
        )}
        <button class="button" onClick={() => openAck(letter)}>
          Acknowledge
        </button>
      </div>
      <dl class="facts">
        <Fact name="Run">{workflowId && <a href={runLink({ workflowId, runId })}>{workflowId}</a>}</Fact>
        <Fact name="Task queue">{letter.taskQueue}</Fact>
        <Fact name="Attempts">{letter.attempts}</Fact>
        <Fact name="Filed">
          <Time at={letter.time} />
        </Fact>
        <Fact name="Reason">{letter.reason}</Fact>
      </dl>
      {failure && (
        <Labelled name="Failure">
          <FailureChain failure={failure} />
        </Labelled>
      )}
      {args && (
        <Labelled name="Input">
          <Values payloads={args} />
        </Labelled>
      )}
      {body !== undefined && (
        <Labelled name="Message">
          {typeof body === 'string' ? <pre class="trace">{body}</pre> : <Value payload={body} />}
        </Labelled>
      )}
    </SidePanel>
  );
}

export function DeadLettersPage({ params: { kind, id } }: { params: Params }): JSX.Element {
  const loaded = useLoad(
    (signal) =>
      get<{ deadLetters: DeadLetter[]; hasMore: boolean }>(
        `dead-letters${queryString({ kind, limit: LIMIT })}`,
        signal,
      ),
    [kind],
    5_000,
  );
  const selected = loaded.data?.deadLetters.find((letter) => letter.id === id);
  const row = (letter: DeadLetter): JSX.Element => (
    <tr key={letter.id} aria-current={letter === selected}>
      <td class="slim">
        <Badge tone="red">{sentence(letter.kind)}</Badge>
      </td>
      <td>
        <a class="strong" data-row href={linkWith({ id: letter.id })}>
          {subjectOf(letter)}
        </a>
      </td>
      <td class="wide-only">{letter.activityType && letter.workflowId}</td>
      <td class="soft filling">{causesOf(letter.failure).at(-1)?.message ?? letter.reason}</td>
      <td class="end soft">
        <Relative at={letter.time} />
      </td>
    </tr>
  );
  return (
    <div class="stack">
      <PageHead title="Dead letters" />
      <nav class="row" aria-label="Kind">
        {[undefined, ...Object.keys(RETRIES), 'record'].map((name) => (
          <Chip href={linkWith({ kind: name, id: undefined })} isCurrent={name === kind}>
            {sentence(name ?? 'all')}
          </Chip>
        ))}
      </nav>
      <section class="card">
        <Await loaded={loaded}>
          {({ deadLetters, hasMore }) =>
            deadLetters.length === 0 ? (
              <Empty icon="letter" title="No dead letters">
                Activities that use up their retries, and messages that cannot be read, are kept here.
              </Empty>
            ) : (
              <>
                <div class="split">
                  <Table columns={['Kind', 'Subject', ['Run', 'wide-only'], 'Cause', ['Filed', 'end']]}>
                    {deadLetters.map(row)}
                  </Table>
                  {selected && <Details letter={selected} />}
                </div>
                {hasMore && (
                  <footer class="soft">These are the oldest {LIMIT}. More appear as you deal with them.</footer>
                )}
              </>
            )
          }
        </Await>
      </section>
    </div>
  );
}
