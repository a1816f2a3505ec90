import type { JSX } from 'preact';
import type { Escalation } from '../../http/types';
import { get, path, post } from '../lib/api';
import { postValues } from '../lib/codec';
import { readDuration, readJson, readName, readText, required } from '../lib/fields';
import { useCell } from '../lib/cell';
import { sentence } from '../lib/format';
import { useLoad } from '../lib/load';
import { amend, go, linkWith, type Params, queryString, runLink } from '../lib/router';
import { assignee as me } from '../lib/settings';
import { ActionButton, ForOperators, OperatorButton } from '../ui/controls';
import { Field, type Fields, openDialog } from '../ui/dialog';
import { Icon } from '../ui/icon';
import { Await, Chip, Empty, Fact, Labelled, ListWithDetails, PageHead, SidePanel, Table } from '../ui/layout';
import { Badge, type Tone } from '../ui/status';
import { Relative, Time } from '../ui/time';
import { LoadInFull, Value } from '../ui/value';
import { useDetails } from './details';

const PAGE_SIZE = 200;
const EVERY_MS = 3_000;
const TONES: Record<Escalation['status'], Tone> = {
  pending: 'amber',
  resolved: 'green',
  cancelled: 'grey',
  expired: 'red',
};
const STATUSES = Object.keys(TONES) as Escalation['status'][];

function titleOf({ description, type, workflowId }: Escalation): string {
  return description || type || workflowId;
}

function State({ escalation: { status, assignee } }: { escalation: Escalation }): JSX.Element {
  return status === 'pending' && assignee ? (
    <Badge tone="blue" icon="person">
      Claimed
    </Badge>
  ) : (
    <Badge tone={TONES[status]}>{sentence(status)}</Badge>
  );
}

type Verb = 'claim' | 'resolve' | 'move' | 'cancel';

interface Order {
  label: string;
  done: string;
  body: JSX.Element;
  /** The user's own values, which may have to be encoded first. */
  values?(fields: Fields): unknown[];
  request?(fields: Fields, values: unknown[]): object;
}

const ORDERS: Record<Verb, Order> = {
  claim: {
    label: 'Claim',
    done: 'Claimed.',
    body: <Field name="expiresIn" label="For" initial="30m" required hint="After that, anyone may take it again." />,
    request: (fields) => ({ expiresIn: required(readDuration, fields, 'expiresIn') }),
  },
  resolve: {
    label: 'Resolve',
    done: 'Resolved. The workflow goes on.',
    body: (
      <Field
        name="payload"
        label="Answer"
        type="lines"
        placeholder='{ "approved": true }'
        hint="One JSON value, which the workflow is given. Empty for none."
      />
    ),
    values: (fields) => [readJson(fields, 'payload')],
    request: (_, [payload]) => ({ payload }),
  },
  move: {
    label: 'Hand over',
    done: 'Handed over.',
    body: <Field name="role" label="To the role" required />,
    request: (fields) => ({ role: required(readName, fields, 'role') }),
  },
  cancel: { label: 'Cancel', done: 'Cancelled.', body: <p>The workflow goes on with no answer.</p> },
};

function openOrder(escalation: Escalation, verb: Verb): void {
  const { label, done, body, values, request } = ORDERS[verb];
  openDialog({
    title: `${label} this escalation`,
    body: (
      <>
        <p class="soft prose">{titleOf(escalation)}</p>
        <Field name="assignee" label="Your name" required initial={me.value} />
        {body}
      </>
    ),
    action: {
      label: verb === 'cancel' ? 'Cancel escalation' : label,
      isDangerous: verb === 'cancel',
      async run(fields) {
        me.set(required(readName, fields, 'assignee'));
        await postValues(path`escalations/${escalation.id}/${verb}`, values?.(fields) ?? [], (encoded) => ({
          assignee: me.value,
          ...request?.(fields, encoded),
        }));
        return done;
      },
    },
  });
}

function Controls({ escalation }: { escalation: Escalation }): JSX.Element {
  const { id, assignee } = escalation;
  const isMine = assignee === useCell(me);
  const release = (): Promise<string> => post(path`escalations/${id}/release`, { assignee }).then(() => 'Released.');
  const button = (verb: Verb, look = ''): JSX.Element => (
    <OperatorButton look={`small ${look}`} onClick={() => openOrder(escalation, verb)}>
      {ORDERS[verb].label}
    </OperatorButton>
  );
  return (
    <div class="row">
      {button('claim', assignee ? '' : 'primary')}
      {button('resolve', isMine ? 'primary' : '')}
      {isMine && <ActionButton run={release}>Release</ActionButton>}
      {button('move')}
      {button('cancel', 'danger')}
    </div>
  );
}

/** Loads the escalation by its id, since it drops out of the list as soon as it is dealt with. */
function Details({ id }: { id: string }): JSX.Element {
  // Its answer is read from the run's history, which is not worth doing twice.
  const { loaded, loadInFull } = useDetails<Escalation>(path`escalations/${id}`, ({ status }) => status !== 'pending');
  return (
    <SidePanel title={loaded.data?.type ?? 'Escalation'} onClose={() => amend({ id: undefined })}>
      <Await
        loaded={loaded}
        gone={<p class="soft">There is no such escalation. One that has ended is kept for the retention time.</p>}
      >
        {(escalation) => {
          const {
            status,
            description,
            workflowId,
            assignee,
            claimExpirationTime,
            expirationTime,
            closeTime,
            metadata,
          } = escalation;
          const isPending = status === 'pending';
          return (
            <LoadInFull.Provider value={loadInFull}>
              {description && <p class="prose">{description}</p>}
              {isPending && (
                <ForOperators>
                  <Controls escalation={escalation} />
                </ForOperators>
              )}
              <dl class="facts">
                <Fact name="State">
                  <State escalation={escalation} />
                </Fact>
                <Fact name="Role">{escalation.role}</Fact>
                <Fact name="Priority">{escalation.priority}</Fact>
                <Fact name="Subtype">{escalation.subtype}</Fact>
                <Fact name={isPending ? 'Claimed by' : 'Ended by'}>{assignee}</Fact>
                <Fact name="Claim ends">
                  {isPending && claimExpirationTime && <Relative at={claimExpirationTime} />}
                </Fact>
                <Fact name="Run">
                  <a href={runLink({ workflowId })}>{workflowId}</a>
                </Fact>
                <Fact name="Raised">
                  <Time at={escalation.createdTime} />
                </Fact>
                <Fact name="Expires">{isPending && expirationTime && <Relative at={expirationTime} />}</Fact>
                <Fact name="Ended">{closeTime && <Time at={closeTime} />}</Fact>
              </dl>
              {escalation.answer !== undefined && (
                <Labelled name="Answer">
                  <Value payload={escalation.answer} />
                </Labelled>
              )}
              {metadata !== undefined && (
                <Labelled name="Metadata">
                  <Value payload={metadata} />
                </Labelled>
              )}
            </LoadInFull.Provider>
          );
        }}
      </Await>
    </SidePanel>
  );
}

function RoleSearch({ role, known }: { role?: string; known: string[] }): JSX.Element {
  function submit(event: JSX.TargetedSubmitEvent<HTMLFormElement>): void {
    event.preventDefault();
    const fields = Object.fromEntries(new FormData(event.currentTarget)) as Fields;
    go(linkWith({ role: readText(fields, 'role'), id: undefined }));
  }
  return (
    <form class="search small push" role="search" onSubmit={submit}>
      <Icon name="search" />
      <input
        key={role}
        data-search
        name="role"
        aria-label="Role"
        placeholder="Any role"
        autocomplete="off"
        list="roles"
        defaultValue={role ?? ''}
      />
      <datalist id="roles">
        {known.map((value) => (
          <option value={value} />
        ))}
      </datalist>
    </form>
  );
}

export function EscalationsPage({ params }: { params: Params }): JSX.Element {
  const { role, assignee, workflowId, id } = params;
  const status = STATUSES.find((name) => name === params.status) ?? 'pending';
  const url = `escalations${queryString({ status, role, assignee, workflowId, pageSize: PAGE_SIZE })}`;
  const loaded = useLoad(
    (signal) => get<{ escalations: Escalation[]; nextPageToken?: string }>(url, signal),
    [url],
    EVERY_MS,
  );
  const myName = useCell(me);
  const narrowings = Object.entries({ role, assignee, workflowId }).filter(([, value]) => value);

  const row = (escalation: Escalation): JSX.Element => (
    <tr key={escalation.id} aria-current={escalation.id === id}>
      <td class="slim">
        <State escalation={escalation} />
      </td>
      <td class="filling">
        <a class="strong" data-row href={linkWith({ id: escalation.id })}>
          {titleOf(escalation)}
        </a>
      </td>
      <td class="wide-only">
        <a tabIndex={-1} href={linkWith({ role: escalation.role })}>
          {escalation.role}
        </a>
      </td>
      <td class="soft wide-only">{escalation.assignee}</td>
      <td class="end wide-only">{escalation.priority}</td>
      <td class="end soft wide-only">
        <Relative at={escalation.createdTime} />
      </td>
    </tr>
  );

  return (
    <div class="stack">
      <PageHead title="Escalations" />
      <nav class="row" aria-label="Filters">
        {STATUSES.map((name) => (
          <Chip href={linkWith({ status: name, id: undefined })} isCurrent={name === status} tone={TONES[name]}>
            {sentence(name)}
          </Chip>
        ))}
        {myName && !assignee && (
          <Chip href={linkWith({ assignee: myName })} isCurrent={false}>
            Mine
          </Chip>
        )}
        {narrowings.map(([name, value]) => (
          <Chip href={linkWith({ [name]: undefined })} isCurrent>
            <span class="clip">
              {sentence(name)}: {value}
            </span>{' '}
            <Icon name="cross" />
            <span class="unseen">Clear</span>
          </Chip>
        ))}
        <RoleSearch role={role} known={[...new Set(loaded.data?.escalations.map((one) => one.role))]} />
      </nav>
      <ListWithDetails
        loaded={loaded}
        details={id && <Details id={id} />}
        note={loaded.data?.nextPageToken && `These are the first ${PAGE_SIZE}, by priority and then by age.`}
      >
        {({ escalations }) =>
          escalations.length === 0 ? (
            <Empty icon="person" title={`No ${status} escalations`}>
              A workflow that calls <code>escalate()</code> waits here for a person.
            </Empty>
          ) : (
            <Table
              columns={[
                'State',
                'Subject',
                ['Role', 'wide-only'],
                ['Assignee', 'wide-only'],
                ['Priority', 'end wide-only'],
                ['Raised', 'end wide-only'],
              ]}
            >
              {escalations.map(row)}
            </Table>
          )
        }
      </ListWithDetails>
    </div>
  );
}
