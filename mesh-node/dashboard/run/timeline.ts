// Folds a run's history into steps: one for each thing that the run did or was told. No DOM and no clock.
import { BUILT_IN_PREFIX, isBuiltIn } from '../../../src/model/built-in';
import type { Failure, HistoryEvent } from '../../http/types';
import { formatDuration, sentence } from '../lib/format';
import { brief } from '../lib/payloads';

export type StepKind =
  'activity' | 'timer' | 'child' | 'signal' | 'update' | 'message' | 'hook' | 'escalation' | 'thread' | 'note';

/** `abandoned`: the run closed without waiting for it. */
export type StepState = 'open' | 'completed' | 'failed' | 'cancelled' | 'abandoned';

export interface Step {
  /** The id of the step's first event. */
  id: number;
  kind: StepKind;
  name: string;
  state: StepState;
  startMs: number;
  endMs?: number;
  /** The step is a single moment, and has no duration. */
  isInstant?: boolean;
  /** When a timer is due. */
  dueMs?: number;
  activityId?: string;
  /** The token of a hook that anyone who knows the token may resume. */
  token?: string;
  attempts?: number;
  input?: unknown[];
  /** The result, wrapped in a list, since `undefined` is a result too. */
  output?: unknown[];
  failure?: Failure;
  remark?: string;
  /** The other run that the step concerns, such as a child. */
  target?: { workflowId: string; runId?: string };
  events: HistoryEvent[];
}

export type EventOf<T extends HistoryEvent['type']> = Extract<HistoryEvent, { type: T }>;
type Opening = Pick<Step, 'kind' | 'name'> & Partial<Step>;

/** Turns `__jetmesh_fileDeadLetter` into `File dead letter`, and leaves users' names alone. */
export function displayName(name: string): string {
  return isBuiltIn(name) ? sentence(name.slice(BUILT_IN_PREFIX.length)) : name;
}

function endingOf(outcome: { result?: unknown; failure?: Failure }): Partial<Step> {
  const { result, failure } = outcome;
  if (!failure) return { state: 'completed', output: [result] };
  const isCancelled = [failure.name, failure.cause?.name].includes('CancelledFailure');
  return { state: isCancelled ? 'cancelled' : 'failed', failure };
}

function childEnding({ outcome }: EventOf<'childClosed'>): Partial<Step> {
  if (outcome.status === 'COMPLETED' || outcome.status === 'FAILED') return endingOf(outcome);
  return { state: outcome.status === 'CANCELLED' ? 'cancelled' : 'failed', remark: sentence(outcome.status) };
}

function hookOpening({ spec }: EventOf<'hookOpened' | 'hookInherited'>): Opening {
  const { kind, token, escalation, value } = spec;
  const input = value === undefined ? undefined : [value];
  if (escalation)
    return { kind: 'escalation', name: `Escalation to ${escalation.role}`, input, remark: escalation.description };
  return kind === 'hook' ? { kind, name: token, token, input } : { kind: 'hook', name: 'Webhook', input };
}

export class Timeline {
  readonly events: HistoryEvent[] = [];
  readonly steps: Step[] = [];
  readonly #open = new Map<string, Step>();

  constructor(events: HistoryEvent[] = []) {
    this.append(events);
  }

  get openSteps(): Step[] {
    return [...this.#open.values()];
  }

  append(events: HistoryEvent[]): void {
    for (const event of events) {
      this.events.push(event);
      this.#apply(event);
    }
  }

  #apply(event: HistoryEvent): void {
    switch (event.type) {
      case 'started':
      case 'activated':
      case 'hookRead':
        return;
      case 'activityScheduled':
        return this.#begin(`activity ${event.seq}`, event, {
          kind: 'activity',
          name: displayName(event.activityType),
          activityId: event.activityId ?? String(event.seq),
          input: event.args,
          remark: isBuiltIn(event.activityType) ? 'Built in' : event.settings.local && 'Local',
        });
      case 'activityCancelRequested': {
        const key = `activity ${event.seq}`;
        const scheduled = this.#open.get(key)?.events[0] as EventOf<'activityScheduled'> | undefined;
        return this.#change(key, event, scheduled?.settings.awaitsCancel ? {} : { state: 'cancelled' });
      }
      case 'activityClosed':
        return this.#change(`activity ${event.seq}`, event, { ...endingOf(event.outcome), attempts: event.attempt });
      case 'timerStarted': {
        const name = `Timer ${formatDuration(event.durationMs)}`;
        return this.#begin(`timer ${event.seq}`, event, { kind: 'timer', name, dueMs: event.atMs + event.durationMs });
      }
      case 'timerFired':
        return this.#change(`timer ${event.seq}`, event, { state: 'completed' });
      case 'timerCancelled':
        return this.#change(`timer ${event.seq}`, event, { state: 'cancelled' });
      case 'childRequested': {
        const { workflowId, runId, spec } = event;
        const child = { name: displayName(spec.workflowType), input: spec.args, target: { workflowId, runId } };
        return this.#begin(`child ${event.seq}`, event, { kind: 'child', ...child });
      }
      case 'childStarted':
        return this.#change(`child ${event.seq}`, event, {});
      case 'childRefused':
        return this.#change(`child ${event.seq}`, event, {
          state: 'failed',
          remark: 'Its id is taken',
          target: undefined,
        });
      case 'childClosed':
        return this.#change(`child ${event.seq}`, event, childEnding(event));
      case 'signaled':
        if (event.hook) return this.#takeMessage(event, event.hook);
        return this.#mark(event, { kind: 'signal', name: displayName(event.name), input: event.args });
      case 'hookOpened':
      case 'hookInherited': {
        const key = `hook ${event.spec.token}`;
        return this.#open.has(key) ? this.#change(key, event, {}) : this.#begin(key, event, hookOpening(event));
      }
      case 'hookClaimed': {
        const { token, conflict } = event;
        const refused = {
          state: 'failed',
          remark: 'Another workflow holds the token',
          target: { workflowId: conflict! },
        } as const;
        return this.#change(`hook ${token}`, event, conflict === undefined ? {} : refused);
      }
      case 'hookClosed':
        return this.#change(`hook ${event.token}`, event, {
          state: 'completed',
          ...(event.timedOut && { state: 'cancelled', remark: 'Timed out' }),
        });
      case 'hookResumed':
        return this.#begin(`external ${event.seq}`, event, {
          kind: 'message',
          name: `Resume ${event.token}`,
          input: [event.value],
        });
      case 'threadStarted':
        return this.#begin(`thread ${event.seq}`, event, { kind: 'thread', name: event.name });
      case 'threadClosed':
        return this.#change(`thread ${event.seq}`, event, { ...endingOf(event), output: undefined });
      case 'entityChanged':
      case 'entityChangedOutside': {
        const name = `Entity ${event.op}${event.type === 'entityChanged' ? '' : ' from outside'}`;
        const { path, operand } = event.value as { path?: string[]; operand?: unknown };
        const remark = path && [path.join('.'), operand === undefined ? '' : brief(operand)].filter(Boolean).join(': ');
        return this.#mark(event, { kind: 'note', name, input: [event.value], remark });
      }
      case 'pausedByOperator':
      case 'resumedByOperator': {
        const name = event.type === 'pausedByOperator' ? 'Paused by an operator' : 'Resumed by an operator';
        return this.#mark(event, { kind: 'note', name, remark: event.reason });
      }
      case 'activitiesSteered': {
        const { activityId, activityType = activityId ?? 'all activities' } = event.selector;
        const steered = this.openSteps.find((step) => activityId !== undefined && step.activityId === activityId);
        return this.#mark(event, {
          kind: 'note',
          name: `Operator: ${event.action} ${steered?.name ?? activityType}`,
          remark: event.reason,
        });
      }
      case 'migrated': {
        const name = `Moved to ${event.to === undefined ? "the nodes' own code" : `version ${event.to}`}`;
        return this.#mark(event, { kind: 'note', name, remark: event.reason });
      }
      case 'streamWritten':
        return this.#mark(event, { kind: 'note', name: `Write to ${event.name}`, input: [event.value] });
      case 'resultPublished':
        return this.#mark(event, { kind: 'note', name: 'Result published', output: [event.result] });
      case 'updateRequested':
        // An update that was sent again before the code had seen it is stored twice, and applied once.
        if (this.#open.has(`update ${event.updateId}`)) return this.#change(`update ${event.updateId}`, event, {});
        return this.#begin(`update ${event.updateId}`, event, {
          kind: 'update',
          name: displayName(event.name),
          input: event.args,
        });
      case 'updateAccepted':
        return this.#change(`update ${event.updateId}`, event, {});
      case 'updateRejected':
        return this.#change(`update ${event.updateId}`, event, { ...endingOf(event), remark: 'Rejected' });
      case 'updateCompleted':
        return this.#change(`update ${event.updateId}`, event, endingOf(event.outcome));
      case 'externalRequested': {
        const { signal, target, terminateFor } = event;
        const verb = signal
          ? `Signal ${displayName(signal.name)} to`
          : terminateFor === undefined
            ? 'Cancel'
            : 'Terminate';
        return this.#begin(`external ${event.seq}`, event, {
          kind: 'message',
          name: `${verb} ${target.workflowId}`,
          input: signal?.args,
          target,
        });
      }
      case 'externalResolved':
        return this.#change(
          `external ${event.seq}`,
          event,
          event.found
            ? { state: 'completed' }
            : { state: 'failed', remark: event.refusal === 'full' ? 'Its mailbox is full' : 'Not found' },
        );
      case 'cancelRequested':
        return this.#mark(event, { kind: 'note', name: 'Cancel requested', remark: event.reason });
      case 'patched':
        return this.#mark(event, { kind: 'note', name: `Patch ${event.patchId}` });
      case 'sideEffect':
        return this.#mark(event, { kind: 'note', name: 'Side effect', ...endingOf(event.outcome) });
      case 'closed':
        for (const step of this.#open.values()) Object.assign(step, { state: 'abandoned', endMs: event.atMs });
        return this.#open.clear();
      default:
        return this.#mark(event, { kind: 'note', name: sentence(event.type) });
    }
  }

  /**
   * Adds a hook's message. For a hook that takes only one, it is the step's result. Otherwise it is a step of its own.
   */
  #takeMessage(event: EventOf<'signaled'>, { token, verdict }: NonNullable<EventOf<'signaled'>['hook']>): void {
    const key = `hook ${token}`;
    const opened = this.#open.get(key)?.events[0] as EventOf<'hookOpened'> | undefined;
    if (!opened?.spec.once)
      return this.#mark(event, { kind: 'signal', name: `Message to ${token}`, input: event.args });
    const remark = verdict && `${sentence(verdict.status)}${verdict.assignee ? ` by ${verdict.assignee}` : ''}`;
    this.#change(key, event, {
      state: verdict?.status === 'cancelled' ? 'cancelled' : 'completed',
      output: event.args,
      remark,
    });
  }

  #begin(key: string, event: HistoryEvent, opening: Opening): void {
    const step: Step = { id: event.eventId, state: 'open', startMs: event.atMs, events: [event], ...opening };
    this.steps.push(step);
    if (step.state === 'open') this.#open.set(key, step);
  }

  #mark(event: HistoryEvent, opening: Opening): void {
    this.#begin('', event, { state: 'completed', endMs: event.atMs, isInstant: true, ...opening });
  }

  /** Applies changes to an open step, and ends the step if its state is no longer `open`. */
  #change(key: string, event: HistoryEvent, changes: Partial<Step>): void {
    const step = this.#open.get(key);
    if (!step) return;
    Object.assign(step, changes, { events: [...step.events, event] });
    if (step.state === 'open') return;
    step.endMs = event.atMs;
    this.#open.delete(key);
  }
}
