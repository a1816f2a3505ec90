import { Draft, type Environment } from './draft';
import type { Effect } from './effects';
import { activationDueAt, openRun, type Receipt, type Run } from './head';
import { isReport, isRequest } from './inputs';
import { planEffects } from './plan-effects';
import type { Asking } from './questions';
import { applyReport } from './reports';
import { applyRequest, featureRuleFor } from './requests';
import { runCode } from './run-code';
import type { RunState } from './run-state';
import { applySystemInput } from './system-inputs';
import { type Owner, type QuarantineStage, type StepInput, Turn } from './turn';
import { nextWakeUp, timeOutIfOverdue } from './wakeups';

/** An input that cannot be applied, now or later. */
export class BadInputError extends Error {
  constructor(
    readonly source: StepInput,
    cause: unknown,
  ) {
    super((cause as Error).message, { cause });
  }
}

/** What a step has decided. Nothing of it is stored or performed yet. */
export interface Decision<T extends StepInput> {
  /** The new head and the new events, to be committed. */
  draft: Draft;
  /** To be performed after the commit, in this order. */
  effects: Effect[];
  /** The inputs that were applied, to be acknowledged after the effects. Any others wait for the next turn. */
  acks: T[];
  /** The receipts of the requests among them. */
  receipts: Receipt[];
  /** The code has failed, so what is held of it in memory is of no more use. */
  hasPaused: boolean;
  /** The open run, if its code is this owner's to run. Otherwise what is held of it in memory will go stale. */
  ownedRun: Run | undefined;
  /** The code is due again at once: it was deferred, or is the next run's after continue-as-new. */
  owesTurn: boolean;
  /** When the run next needs a turn although no input comes. */
  wakeAtMs: number;
  /** The driver must take the two turns of a quarantine next. */
  awaitsQuarantine: boolean;
  /** The code has not seen its news, since it lets other runs go first. */
  isDeferred: boolean;
}

/**
 * Works out one commit for a workflow id: applies the inputs, fires what is due, and lets the code answer.
 *
 * It does no I/O, awaits nothing and reads no clock. What it cannot work out alone, such as what the workflow's code
 * does, it yields as a question. Without an `owner` it only applies the inputs, which a sender with no code can do.
 */
export function* step<T extends StepInput>(
  state: RunState,
  inputs: readonly T[],
  environment: Environment,
  owner?: Owner,
  stage?: QuarantineStage,
): Asking<Decision<T>> {
  const draft = new Draft(state.head, state.work, environment);
  const turn = new Turn(state, draft);
  const before = openRun(state.head);
  const hadNews = before?.hasNews === true;
  if (before && state.work) before.sentCount = state.sentCount;
  if (state.work) timeOutIfOverdue(draft);

  const acks: T[] = [];
  for (const source of inputs) {
    // A replaced run stays in the head until the next commit, so a turn takes no inputs after one, or the head would
    // grow without bound. A sender has only one request, which must get its receipt.
    if (owner && draft.replaced.length > 0) break;
    const { input } = source;
    const mustPrepare =
      isRequest(input) && (input.kind === 'migrate' || featureRuleFor(draft, input)) && !state.receipts.find(input);
    applyInput(turn, source, mustPrepare ? yield { kind: 'prepare', request: input } : undefined);
    acks.push(source);
  }
  if (draft.work !== state.work) state.beginRun(draft.work);

  const run = openRun(state.head);
  if (owner && run?.taskQueue === owner.taskQueue) yield* runCode(turn, owner, hadNews && run === before, stage);

  const { hasPaused, awaitsQuarantine } = turn;
  const after = openRun(state.head);
  const ownedRun = after?.taskQueue === owner?.taskQueue && state.work && !turn.isDelegated ? after : undefined;
  return {
    draft,
    effects: planEffects(turn, owner),
    acks,
    receipts: turn.replies.map(({ receipt }) => receipt),
    hasPaused,
    ownedRun,
    owesTurn: ownedRun !== undefined && (activationDueAt(ownedRun) ?? Infinity) <= draft.nowMs,
    wakeAtMs: ownedRun && !hasPaused ? nextWakeUp(ownedRun, state.work!, turn.isDeferred) : Infinity,
    awaitsQuarantine,
    isDeferred: turn.isDeferred,
  };
}

function applyInput(turn: Turn, source: StepInput, prepared: unknown): void {
  const { draft, state } = turn;
  const { input, repeats = 0 } = source;
  turn.crashCount = Math.max(turn.crashCount, repeats);
  try {
    if (isRequest(input)) {
      turn.replies.push({ from: source, receipt: state.receipts.find(input) ?? applyRequest(draft, input, prepared) });
    } else if (isReport(input)) {
      if (state.damage && openRun(state.head)?.runId === input.runId) throw new Error(state.damage.message);
      const eventsBefore = draft.events.length;
      applyReport(draft, input);
      const isLate = draft.events.length === eventsBefore;
      if (isLate && input.kind === 'activity' && input.leaves) turn.endedActivities.push(input);
    } else applySystemInput(turn, input);
  } catch (error) {
    throw new BadInputError(source, error);
  }
}
