// Judges a chaos run by its logs alone. It must import nothing from the engine, lest both share a mistake.
import { blocksCostNoAttempt, heldUpByBlocks } from './block-rules';
import type { ClientEntry, Evidence } from './evidence';
import { entitiesCountOnce, hookMessagesOnceAndInOrder, jobsFollowTheirGraph, streamsAreWhole } from './feature-rules';
import { beginsOf, byWorkflow, FROZEN_MID_TURN_MS, groupBy, ofKind, ofType, resultsOf, same } from './lookups';
import { concurrencyHolds, pausesHold, ratesHold, startsUnder } from './throttle-rules';

export interface Violation {
  rule: keyof typeof RULES;
  detail: string;
}

type Rule = (evidence: Evidence) => Iterable<string>;

function* noneLostOrStuck({ clients, histories }: Evidence) {
  const [results, chains] = [resultsOf(clients), byWorkflow(histories)];
  const started = byWorkflow(ofKind(clients, 'started'));
  for (const { workflowId } of ofKind(clients, 'asked')) {
    if (!started.has(workflowId)) yield `the start of ${workflowId} was never acknowledged`;
    else if (!chains.has(workflowId)) yield `${workflowId} is lost`;
    else if (!results.has(workflowId)) yield `the client of ${workflowId} never got its result`;
  }
  for (const [workflowId, runs] of chains) {
    const { outcome } = runs.at(-1)!.events.at(-1);
    const told = results.get(workflowId);
    if (outcome?.status !== 'COMPLETED') yield `${workflowId} is ${outcome?.status ?? 'stuck'}`;
    else if (told && !same(told.value, outcome.result)) yield `${workflowId} told its client another result`;
    for (const child of runs.flatMap((run) => ofType(run, 'childRequested'))) {
      if (!chains.has(child.workflowId)) yield `the child ${child.workflowId} is lost`;
    }
  }
}

function* noClientErrors({ clients }: Evidence) {
  for (const { workflowId, message } of ofKind(clients, 'error')) yield `${workflowId}: ${message}`;
}

function* oneHistory({ histories, activities }: Evidence) {
  for (const [workflowId, runs] of byWorkflow(histories)) {
    for (const [index, run] of runs.entries()) {
      const isLinked = index === 0 || runs[index - 1].events.at(-1).nextRunId === run.runId;
      if (!isLinked) yield `run ${run.runId} of ${workflowId} does not follow the one before it`;
      for (const type of ['started', 'closed', 'activityScheduled', 'activityClosed', 'timerFired', 'childClosed']) {
        const events = ofType(run, type);
        if (new Set(events.map(({ seq }) => seq)).size < events.length) yield `${workflowId} records ${type} twice`;
      }
    }
  }
  const scheduled = new Set(
    histories.flatMap((run) => ofType(run, 'activityScheduled').map(({ seq }) => `${run.runId}/${seq}`)),
  );
  for (const [id, [{ workflowId }]] of beginsOf(activities)) {
    if (!scheduled.has(id)) yield `activity ${id} of ${workflowId} ran, and no history asks for it`;
  }
}

function* resultsAreReal({ histories, activities }: Evidence) {
  const ends = new Set(ofKind(activities, 'end').map(({ runId, seq, token }) => `${runId}/${seq}/${token}`));
  for (const run of histories) {
    for (const { seq, outcome } of ofType(run, 'activityClosed')) {
      if (outcome.failure || ends.has(`${run.runId}/${seq}/${outcome.result?.data?.token ?? outcome.result}`)) continue;
      yield `activity ${seq} of ${run.workflowId} has a result that no execution of it returned`;
    }
  }
}

/**
 * An event's own time is from before its commit, so it proves nothing. An outcome is known to be stored once something
 * has followed from it: a later activity has begun, or the client has the result.
 */
export function* lateBegins({ clients, histories, activities }: Evidence) {
  const [begins, results] = [beginsOf(activities), resultsOf(clients)];
  for (const [workflowId, runs] of byWorkflow(histories)) {
    let storedByMs = results.get(workflowId)?.atMs ?? Infinity;
    for (const { runId, events } of runs.toReversed()) {
      for (const { type, seq } of events.toReversed()) {
        const own = begins.get(`${runId}/${seq}`) ?? [];
        if (type === 'activityScheduled') storedByMs = Math.min(storedByMs, ...own.map(({ atMs }) => atMs));
        if (type === 'activityClosed') yield* own.filter(({ atMs }) => atMs > storedByMs);
      }
    }
  }
}

function* recordedNeverBegunAgain(evidence: Evidence) {
  for (const { workflowId, seq, attempt, stalledMs, token } of lateBegins(evidence)) {
    if (stalledMs >= FROZEN_MID_TURN_MS) continue;
    yield `activity ${seq} of ${workflowId} began after its outcome was stored (attempt ${attempt}, ${token})`;
  }
}

function* atMostOnce({ histories, activities }: Evidence) {
  const begins = beginsOf(activities);
  for (const run of histories) {
    for (const { seq, settings } of ofType(run, 'activityScheduled')) {
      const count = begins.get(`${run.runId}/${seq}`)?.length ?? 0;
      if (settings.retry?.maximumAttempts === 1 && count > 1) yield `${run.workflowId}/${seq} ran ${count} times`;
    }
  }
}

type Message = Extract<ClientEntry, { kind: 'message' }>;

const nameOf = ({ sender, n }: Message) => `${sender} ${n}`;

function* judgeOrder(sent: Message[], got: string[], laneOf: (message: Message) => string) {
  const known = new Set(sent.map(nameOf));
  for (const [index, name] of got.entries()) {
    if (!known.has(name)) yield `has message ${name}, which nobody sent`;
    if (got.indexOf(name) < index) yield `has message ${name} twice`;
  }
  const lastPlace = new Map<string, number>();
  for (const message of sent.filter((one) => one.acknowledged).sort((a, b) => a.n - b.n)) {
    const place = got.indexOf(nameOf(message));
    if (place < 0) yield `lacks message ${nameOf(message)}`;
    else if (place < (lastPlace.get(laneOf(message)) ?? 0)) yield `has message ${nameOf(message)} out of order`;
    lastPlace.set(laneOf(message), place);
  }
}

/**
 * A message's argument is `{ sender, n }`, and its workflow returns them in the order seen. Those that come before a
 * run has set its handlers go to each as it is set, so in the result only the order within one handler is promised.
 */
function* messagesOnceAndInOrder({ clients, histories }: Evidence) {
  const [results, chains] = [resultsOf(clients), byWorkflow(histories)];
  for (const [workflowId, sent] of byWorkflow(ofKind(clients, 'message'))) {
    const stored = (chains.get(workflowId) ?? [])
      .flatMap((run) => run.events)
      .filter(({ type, args }) => (type === 'signaled' || type === 'updateRequested') && args.length > 0)
      .map(({ args }) => nameOf(args[0]));
    const seen: string[] | undefined = results.get(workflowId)?.value.map(nameOf);
    if (!seen) continue;
    for (const fault of judgeOrder(sent, stored, ({ sender }) => sender)) yield `the history of ${workflowId} ${fault}`;
    for (const fault of judgeOrder(sent, seen, ({ sender, isUpdate }) => `${sender} ${!isUpdate}`)) {
      yield `the result of ${workflowId} ${fault}`;
    }
    for (const message of sent) {
      if (message.answer === undefined || seen[message.answer] === nameOf(message)) continue;
      yield `${workflowId} answered ${nameOf(message)} from another history`;
    }
  }
}

function* timersNeverEarly({ histories }: Evidence) {
  for (const run of histories) {
    const dueAt = new Map(ofType(run, 'timerStarted').map(({ seq, atMs, durationMs }) => [seq, atMs + durationMs]));
    for (const { seq, atMs } of ofType(run, 'timerFired')) {
      if (!(atMs >= dueAt.get(seq))) yield `timer ${seq} of ${run.workflowId} fired early`;
    }
  }
}

function* moneyAddsUp({ clients, activities }: Evidence) {
  const excess = new Map<string, number>();
  const add = (account: string, amount: number) => excess.set(account, (excess.get(account) ?? 0) + amount);
  for (const [{ account, amount }] of groupBy(ofKind(activities, 'posting'), ({ key }) => key).values()) {
    add(account, amount);
  }
  for (const { from, to, amount } of ofKind(clients, 'owed')) {
    add(from, amount);
    add(to, -amount);
  }
  for (const [account, amount] of excess) if (amount !== 0) yield `account ${account} is off by ${amount}`;
}

export const RULES = {
  noneLostOrStuck,
  noClientErrors,
  oneHistory,
  resultsAreReal,
  recordedNeverBegunAgain,
  atMostOnce,
  blocksCostNoAttempt,
  messagesOnceAndInOrder,
  timersNeverEarly,
  moneyAddsUp,
  hookMessagesOnceAndInOrder,
  entitiesCountOnce,
  streamsAreWhole,
  jobsFollowTheirGraph,
  pausesHold,
  ratesHold,
  concurrencyHolds,
} satisfies Record<string, Rule>;

export function check(evidence: Evidence): Violation[] {
  return Object.entries(RULES).flatMap(([rule, judge]) =>
    Array.from(judge(evidence), (detail) => ({ rule, detail }) as Violation),
  );
}

/** How much there was to judge. */
export function tally(evidence: Evidence) {
  const { clients, activities, histories, throttles } = evidence;
  const messages = ofKind(clients, 'message');
  const jobs = new Set(ofKind(clients, 'job').map(({ workflowId }) => workflowId));
  return {
    workflowsAsked: ofKind(clients, 'asked').length,
    results: ofKind(clients, 'result').length,
    runs: histories.length,
    messages: messages.length,
    messagesOfUnknownFate: messages.filter(({ acknowledged }) => !acknowledged).length,
    updates: messages.filter(({ isUpdate }) => isUpdate).length,
    hookMessages: ofKind(clients, 'resumed').length,
    entityChanges: ofKind(clients, 'ticket').length,
    streamsRead: ofKind(clients, 'read').length,
    graphJobs: jobs.size,
    graphCheckpoints: histories.filter(({ workflowId }) => jobs.has(workflowId)).length - jobs.size,
    throttles: throttles.length,
    startsUnderThrottle: throttles.flatMap((throttle) => startsUnder(throttle, activities)).length,
    activities: beginsOf(activities).size,
    executions: ofKind(activities, 'begin').length,
    begunByProcessFrozenMidTurn: [...lateBegins(evidence)].filter((one) => one.stalledMs >= FROZEN_MID_TURN_MS).length,
    activitiesBesideBlocks: [...heldUpByBlocks(evidence)].length,
    moneyMoved: ofKind(clients, 'owed').reduce((sum, { amount }) => sum + amount, 0),
  };
}
