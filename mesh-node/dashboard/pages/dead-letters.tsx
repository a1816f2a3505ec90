import type { JSX } from 'preact';
import type { DeadLetter } from '../../http/types';
import { get, path, post, remove } from '../lib/api';
import { sentence } from '../lib/format';
import { useLoad } from '../lib/load';
import { isEncoded, isTruncated } from '../lib/payloads';
import { amend, linkWith, type Params, queryString, runLink } from '../lib/router';
import { Consequences } from '../ui/consequences';
import { ForOperators, OperatorButton } from '../ui/controls';
import { Field, openDialog, openPreview } from '../ui/dialog';
import { FailureChain, rootCauseOf } from '../ui/failure';
import { Await, Chip, Empty, Fact, Labelled, ListWithDetails, PageHead, SidePanel, Table } from '../ui/layout';
import { Badge } from '../ui/status';
import { Relative, Time } from '../ui/time';
import { LoadInFull, Value, Values } from '../ui/value';
import { inFull, useDetails } from './details';

const PAGE_SIZE = 200;

const KINDS = ['activity', 'workflow', 'start', 'signal', 'trigger', 'task', 'input', 'record'];

function subjectOf({ activityType, workflowId, taskQueue }: DeadLetter): string {
  return activityType ?? workflowId ?? (taskQueue || 'An unreadable letter');
}

interface Retry {
  /** What it does. */
  text: string;
  repeats?: string;
  done: string;
}

function retryOf({ kind, resumes, args, activityType, workflowId }: DeadLetter): Retry {
  switch (kind) {
    case 'activity':
      return {
        repeats: `${activityType}, with a fresh set of attempts. An attempt that failed may have had its effect even so.`,
        text: 'It runs for its effect alone. Its workflow has moved on, and is not told.',
        done: `Queued ${activityType} again.`,
      };
    case 'workflow': {
      const done = `Started ${workflowId} again.`;
      if (resumes)
        return { text: 'The flow goes on at the step that failed. Steps that had finished are not repeated.', done };
      // A node that cannot decode the letter cannot tell a flow from another workflow.
      const unlessFlow = !args || args.some(isEncoded) ? ' Only a flow goes on at the step that failed.' : '';
      return {
        repeats: "every step that the failed run took, unless the letter's input makes the workflow skip it.",
        text: `The workflow starts again from the top, with the letter's input.${unlessFlow}`,
        done,
      };
    }
    case 'start':
      return {
        text: 'The message is sent again as it stands below. If its workflow id is taken, nothing starts and the letter is kept.',
        done: 'Sent the start again.',
      };
    case 'signal':
      return {
        text: 'The message is sent again as it stands below. If its workflow has no open run, it comes back as a new letter.',
        done: 'Sent the signal again.',
      };
    case 'trigger':
      return {
        text: 'The message goes through its trigger again as it stands below. If it is refused, the letter is kept.',
        done: 'The trigger has taken the message.',
      };
    default:
      return {
        text: `The ${kind} is sent again as it is. If it still cannot be used, it comes back as a new letter.`,
        done: 'Sent again.',
      };
  }
}

function openRetry(listed: DeadLetter): void {
  const url = path`dead-letters/${listed.id}`;
  openPreview({
    title: `Retry ${subjectOf(listed)}?`,
    read: async (signal) => (isTruncated(listed.body) ? get<DeadLetter>(inFull(url), signal) : listed),
    show(letter) {
      const { text, repeats, done } = retryOf(letter);
      const message = typeof letter.body === 'string' ? letter.body : undefined;
      return {
        body: (
          <>
            <Consequences repeats={[repeats]} />
            <p>{text}</p>
            {message !== undefined && <Field name="body" label="Message" type="lines" initial={message} />}
          </>
        ),
        action: {
          label: 'Retry',
          blames: { body: /message/ },
          async run({ body }) {
            // A text box changes line ends, and cannot hold bytes that are no text. So an untouched message is not sent.
            const isCorrected = body?.replace(/\r\n?/g, '\n') !== message?.replace(/\r\n?/g, '\n');
            await post(`${url}/retry`, { body: isCorrected ? body : undefined });
            amend({ id: undefined });
            return done;
          },
        },
      };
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
      async run() {
        await remove(path`dead-letters/${letter.id}`);
        amend({ id: undefined });
        return 'Removed the letter.';
      },
    },
  });
}

function Contents({ letter }: { letter: DeadLetter }): JSX.Element {
  const { workflowId, runId, failure, args, body } = letter;
  return (
    <>
      <ForOperators>
        <div class="row">
          {letter.kind !== 'record' && (
            <OperatorButton look="primary" onClick={() => openRetry(letter)}>
              Retry
            </OperatorButton>
          )}
          <OperatorButton look="" onClick={() => openAck(letter)}>
            Acknowledge
          </OperatorButton>
        </div>
      </ForOperators>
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
    </>
  );
}

function Details({ id }: { id: string }): JSX.Element {
  const { loaded, loadInFull } = useDetails<DeadLetter>(path`dead-letters/${id}`);
  return (
    <SidePanel title={loaded.data ? subjectOf(loaded.data) : 'Dead letter'} onClose={() => amend({ id: undefined })}>
      <LoadInFull.Provider value={loadInFull}>
        <Await
          loaded={loaded}
          gone={<p class="soft">This letter is gone. It has been retried or acknowledged, or has expired.</p>}
        >
          {(letter) => <Contents letter={letter} />}
        </Await>
      </LoadInFull.Provider>
    </SidePanel>
  );
}

export function DeadLettersPage({ params: { kind, id } }: { params: Params }): JSX.Element {
  const loaded = useLoad(
    (signal) =>
      get<{ deadLetters: DeadLetter[]; nextPageToken?: string }>(
        `dead-letters${queryString({ kind, pageSize: PAGE_SIZE })}`,
        signal,
      ),
    [kind],
    5_000,
  );
  const row = (letter: DeadLetter): JSX.Element => (
    <tr key={letter.id} aria-current={letter.id === id}>
      <td class="slim">
        <Badge tone="red">{sentence(letter.kind)}</Badge>
      </td>
      <td>
        <a class="strong" data-row href={linkWith({ id: letter.id })}>
          {subjectOf(letter)}
        </a>
      </td>
      <td class="wide-only">{letter.activityType && letter.workflowId}</td>
      <td class="soft filling wide-only">{letter.failure ? rootCauseOf(letter.failure).message : letter.reason}</td>
      <td class="end soft">
        <Relative at={letter.time} />
      </td>
    </tr>
  );
  return (
    <div class="stack">
      <PageHead title="Dead letters" />
      <nav class="row" aria-label="Kind">
        {[undefined, ...KINDS].map((name) => (
          <Chip href={linkWith({ kind: name, id: undefined })} isCurrent={name === kind}>
            {sentence(name ?? 'all')}
          </Chip>
        ))}
      </nav>
      <ListWithDetails
        loaded={loaded}
        details={id && <Details id={id} />}
        note={loaded.data?.nextPageToken && `These are the oldest ${PAGE_SIZE}. More appear as you deal with them.`}
      >
        {({ deadLetters }) =>
          deadLetters.length === 0 ? (
            <Empty icon="letter" title="No dead letters">
              Activities that use up their retries, and messages that cannot be read, are kept here.
            </Empty>
          ) : (
            <Table columns={['Kind', 'Subject', ['Run', 'wide-only'], ['Cause', 'wide-only'], ['Filed', 'end']]}>
              {deadLetters.map(row)}
            </Table>
          )
        }
      </ListWithDetails>
    </div>
  );
}
