// The engine's step, with no server, no workflow code and no promise. A row is a history of turns, and says what the
// last of them must decide.
import { describe, expect, test } from 'vitest';
import { BadInputError } from '../../src/engine/step';
import {
  activity,
  alarm,
  begun,
  child,
  complete,
  continueOn,
  nudge,
  openHook,
  ofRun,
  play,
  request,
  result,
  signal,
  start,
  table,
  timer,
  toHook,
  update,
  value,
  type TurnPlan,
} from './support';

describe('requests', () =>
  table({
    'a start runs the code, and its task is sent after the reply': [
      [begun(activity(1))],
      { events: ['started', 'activated', 'activityScheduled'], effects: ['reply', 'flushLogs', 'sendTask'], acks: 1 },
    ],
    'a repeated request gets its first receipt, and changes nothing': [
      [begun(), { inputs: [start()] }],
      { questions: [], events: [], effects: ['reply'], receipts: [{ runId: 'r1' }] },
    ],
    'a second start of an open id is refused': [
      [begun(), { inputs: [start({}, { id: 'other', runId: 'r2' })] }],
      { events: [], receipts: [{ refused: 'alreadyStarted' }] },
    ],
    'a signal to an unused id is refused': [
      [{ inputs: [signal('s')] }],
      { events: [], receipts: [{ refused: 'notFound' }] },
    ],
    'signals that wait together share one activation': [
      [begun(), { inputs: [signal('s1'), signal('s2')] }],
      { questions: ['catchUp', 'activate'], events: ['signaled', 'signaled', 'activated'], acks: 2 },
    ],
    'a rejected update leaves no history, and its receipt holds the failure': [
      [
        begun(),
        { inputs: [update], commands: [{ type: 'updateRejected', updateId: 'u', failure: { message: 'no' } }] },
      ],
      { events: [], receipts: [{ rejection: { message: 'no' } }] },
    ],
    'a termination runs no code, stops the activities and cleans up': [
      [begun(activity(1)), { inputs: [request('terminate', 'x')] }],
      { questions: [], effects: ['tellClients', 'tellWorkers', 'reply', 'cleanUp'], head: { unsettled: ['r1'] } },
    ],
    'inputs after one that replaces the run wait for the next turn': [
      [
        begun(),
        { inputs: [start({}, { id: 'again', runId: 'r2', conflictPolicy: 'TERMINATE_EXISTING' }), signal('s')] },
      ],
      { events: ['closed', 'started', 'activated'], acks: 1 },
    ],
    'a sender without an owner only stores and announces': [
      [begun(activity(1)), { inputs: [request('terminate', 'x')], owner: null }],
      { questions: [], events: ['closed'], effects: ['tellClients', 'tellWorkers'] },
    ],
  }));

describe('activities', () =>
  table({
    'a result completes the run, and clients hear of it': [
      [begun(activity(1)), { inputs: [result(1)], commands: [complete] }],
      { events: ['activityClosed', 'activated', 'closed'], details: { tellClients: { notice: { kind: 'closed' } } } },
    ],
    'a second result changes nothing, but its records are removed': [
      [begun(activity(1)), { inputs: [result(1)] }, { inputs: [result(1, { leaves: 'records' })] }],
      { events: [], effects: ['removeActivity'] },
    ],
    'only the first activity of a turn may take a free slot': [
      [{ ...begun(activity(1), activity(2)), owner: { hasFreeSlot: () => true } }],
      { effects: ['reply', 'flushLogs', 'runEagerTask', 'sendTask'] },
    ],
    'one with a single attempt goes through the queue': [
      [{ ...begun(activity(1, { retry: { maximumAttempts: 1 } })), owner: { hasFreeSlot: () => true } }],
      { effects: ['reply', 'flushLogs', 'sendTask'] },
    ],
    'workers are told of a lane once its task is in it': [
      [begun(activity(1, { priority: 1 }))],
      { effects: ['reply', 'flushLogs', 'sendTask', 'tellWorkers'], details: { sendTask: { lane: '1' } } },
    ],
    'the far end of a fan-out takes the bulk lane': [
      [begun(...Array.from({ length: 101 }, (_, index) => activity(index + 1)))],
      { details: { sendTask: { lane: 'bulk', task: { seq: 101 } } } },
    ],
    'a task that a worker dropped is sent again by force': [
      [begun(activity(1)), { inputs: [nudge({ dropped: { runId: 'r1', seq: 1, taskQueue: 'q' } })] }],
      { effects: ['sendTask'], details: { sendTask: { isForced: true } } },
    ],
    'a local activity that fails is retried by an alarm': [
      [begun(activity(1, { local: true })), { inputs: [result(1, { outcome: { failure: { message: 'x' } } })] }],
      { events: [], effects: ['setAlarm'], wakeAtMs: 1_000 },
    ],
  }));

describe('time', () =>
  table({
    'a timer sets an alarm': [[begun(timer(500))], { details: { setAlarm: { atMs: 500 } }, wakeAtMs: 500 }],
    'an early alarm fires nothing, and is set again': [
      [begun(timer(500)), { inputs: [alarm(500)], nowMs: 499 }],
      { events: [], effects: ['setAlarm'] },
    ],
    'a due timer fires without its alarm': [
      [begun(timer(500)), { nowMs: 500 }],
      { events: ['timerFired', 'activated'] },
    ],
    'a delayed start runs no code yet': [
      [{ inputs: [start({ startDelayMs: 900 })] }],
      { questions: [], wakeAtMs: 900 },
    ],
    'a run times out before a late signal can reach it': [
      [{ inputs: [start({ runTimeoutMs: 100 })] }, { inputs: [signal('s')], nowMs: 100 }],
      { events: ['closed'], receipts: [{ refused: 'notFound' }], head: { run: { status: 'TIMED_OUT' } } },
    ],
    'a stale head survives the expiry of a run that it times out in the same turn': [
      [
        { inputs: [start({ runTimeoutMs: 100 })] },
        { inputs: [{ kind: 'expire', ...ofRun, taskQueues: ['q'] }], nowMs: 100 },
      ],
      { events: ['closed'], head: { run: { status: 'TIMED_OUT' } } },
    ],
    'continue-as-new begins the next run in the same commit, whose code is due at once': [
      [begun(continueOn('q'))],
      { events: ['started', 'activated', 'closed', 'started'], owesTurn: true },
    ],
    'a run that continues on another task queue nudges its new owner': [
      [begun(continueOn('other'))],
      { details: { nudge: { taskQueue: 'other' } }, owesTurn: false },
    ],
  }));

describe('a new owner', () =>
  table({
    'sends again what the last commit asked for': [
      [begun(activity(1), timer(500)), { inputs: [nudge()], afterCrash: true }],
      { effects: ['sendTask', 'setAlarm'], details: { sendTask: { task: { resent: true } } } },
    ],
    'does not send what a later commit counts as sent': [
      [begun(activity(1)), { inputs: [nudge()] }, { inputs: [nudge()], afterCrash: true }],
      { effects: [] },
    ],
    'says that an eager task may have begun': [
      [
        { ...begun(activity(1)), owner: { hasFreeSlot: () => true } },
        { inputs: [nudge()], afterCrash: true },
      ],
      { details: { sendTask: { task: { mayHaveBegun: true } } } },
    ],
    'watches a local activity rather than running it twice, and starts a child again': [
      [begun(activity(1, { local: true }), child), { inputs: [nudge()], afterCrash: true }],
      { effects: ['watchLocalActivity', 'startChild'] },
    ],
    'that lacks the workflow type delegates': [
      [{ inputs: [start()], owner: { hasWorkflow: () => false }, answers: { isHostedElsewhere: true } }],
      { questions: ['isHostedElsewhere'], events: ['started'], effects: ['reply', 'delegate'] },
    ],
    'that is stopping stores the input, and runs no code': [
      [{ inputs: [start()], owner: { isStopping: true } }],
      { questions: [], events: ['started'], owesTurn: true },
    ],
  }));

const bug = { activate: { failure: { message: 'bug' } } };
const crashedTwice: TurnPlan = { inputs: [start()], repeats: 2 };
const takenForDead = (nowMs: number): TurnPlan[] => [
  { afterCrash: true, stage: 'mark', nowMs },
  { afterCrash: true, owner: { quarantineMark: 'next' }, answers: { isNodeGone: true }, nowMs },
];

describe('code that fails', () =>
  table({
    'pauses its run, which keeps its news': [
      [{ inputs: [start()], answers: bug }],
      {
        events: ['started'],
        effects: ['reply', 'flushLogs', 'logPause', 'listAsPaused', 'setAlarm'],
        head: { run: { hasNews: true, paused: { retryAtMs: 1_000 } } },
      },
    ],
    'is tried early when a node joins': [
      [
        { inputs: [start()], answers: bug },
        { inputs: [nudge({ retry: true })], afterCrash: true },
      ],
      { events: ['activated'], head: { run: { paused: undefined } } },
    ],
    'is not tried early by the same build if it ran away': [
      [
        { inputs: [start()], answers: { activate: { ...bug.activate, isRunaway: true } } },
        { inputs: [nudge({ retry: true })], afterCrash: true },
      ],
      { questions: [], head: { run: { paused: { retryAtMs: 60_000 } } } },
    ],
    'runs at once after one crash': [[{ inputs: [start()], repeats: 1 }], { events: ['started', 'activated'] }],
    'waits for the quarantine after two': [[crashedTwice], { questions: [], awaitsQuarantine: true }],
    'is marked before it runs in quarantine': [[crashedTwice, { stage: 'mark' }], { head: { run: { trial: 'me' } } }],
    'is cleared by returning in quarantine': [
      [crashedTwice, { stage: 'mark' }, { stage: 'run' }],
      { events: ['activated'], head: { run: { trial: undefined, doubts: undefined } } },
    ],
    'is paused if the node that marked it is gone': [
      [
        crashedTwice,
        { stage: 'mark' },
        { afterCrash: true, owner: { quarantineMark: 'next' }, answers: { isNodeGone: true } },
      ],
      {
        hasPaused: true,
        head: { run: { paused: { failure: { applicationFailureInfo: { type: 'WorkflowCrash' } } } } },
      },
    ],
    'stays paused for any node but the one that was taken for dead': [
      [crashedTwice, ...takenForDead(0), { afterCrash: true, owner: { quarantineMark: 'third' } }],
      { owesTurn: false, head: { run: { paused: { retryAtMs: 60_000 } } } },
    ],
    'is marked again at once by a node that was only cut off': [
      [crashedTwice, ...takenForDead(0), { afterCrash: true, stage: 'run' }],
      { questions: [], owesTurn: true, head: { run: { trial: 'me' } } },
    ],
    'then goes on without waiting for the end of its pause': [
      [crashedTwice, ...takenForDead(0), { afterCrash: true, stage: 'run' }, { stage: 'run' }],
      { events: ['activated'], head: { run: { paused: undefined, trial: undefined } } },
    ],
    'stays paused the second time, since it may hang its node for long': [
      [crashedTwice, ...takenForDead(0), ...takenForDead(1), { afterCrash: true, stage: 'run', nowMs: 1 }],
      { questions: [], owesTurn: false, head: { run: { paused: { retryAtMs: 240_001 } } } },
    ],
  }));

const givesWay = { activate: { isDeferred: true } };

describe('code that gives way to other runs', () =>
  table({
    'has its input stored and answered, and is neither paused nor logged': [
      [{ inputs: [start()], answers: givesWay }],
      { events: ['started'], effects: ['reply'], hasPaused: false, owesTurn: true, head: { run: { hasNews: true } } },
    ],
    'keeps the crash count that it had': [
      [{ inputs: [start()], repeats: 1, answers: givesWay }],
      { head: { run: { doubts: 1 } } },
    ],
    'in a retry stays due, counts no attempt, and sets no alarm that is overdue': [
      [
        { inputs: [start()], answers: bug },
        { inputs: [nudge({ retry: true })], afterCrash: true, answers: givesWay },
      ],
      { owesTurn: true, wakeAtMs: Infinity, head: { run: { alarms: [1_000], paused: { attempts: 1, retryAtMs: 0 } } } },
    ],
  }));

describe('features', () =>
  table({
    'a token is taken before anyone hears of the commit': [
      [begun(openHook, activity(1))],
      { effects: ['hooks.takeFreeTokens', 'reply', 'flushLogs', 'hooks.claim', 'sendTask'] },
    ],
    'a hook that takes one message refuses the second, even without an owner': [
      [begun(openHook), { inputs: [toHook('m1'), toHook('m2')], owner: null }],
      { events: ['signaled'], receipts: [{ runId: 'r1' }, { refused: 'notFound' }] },
    ],
    'continue-as-new passes a hook on': [
      [begun(openHook, continueOn('q'))],
      { events: ['started', 'activated', 'hookOpened', 'closed', 'started', 'hookInherited'] },
    ],
    'chunks are copied to their stream before clients hear of the end': [
      [begun({ type: 'streamWritten', name: 'default', value }, complete)],
      { effects: ['streams.copy', 'tellClients', 'reply', 'flushLogs', 'cleanUp'], head: { run: { streamSeq: 1 } } },
    ],
    'a change to the entity is prepared by the driver, and answered in its receipt': [
      [
        begun(),
        {
          inputs: [request('entity', 'e', { change: { op: 'set', value } })],
          answers: { prepare: { entity: { value }, answer: { value } } },
        },
      ],
      {
        questions: ['prepare', 'catchUp', 'activate'],
        receipts: [{ answer: { value } }],
        head: { run: { entity: { value }, signalCount: 1 } },
      },
    ],
    "a session's activity takes its private lane, and no free slot": [
      [{ ...begun(activity(1, { session: 's' })), owner: { hasFreeSlot: () => true } }],
      { details: { sendTask: { lane: 'session-s' } } },
    ],
  }));

test.each([
  ['a system input', { kind: 'future', workflowId: 'w' }],
  ['a request', request('future', 'f')],
  ['a report', { kind: 'future', ...ofRun, seq: 1 }],
])('%s of an unknown kind is named as the bad one', (_, input) => {
  expect(() => play([begun(), { inputs: [signal('s'), input] }])).toThrow(
    expect.objectContaining({ constructor: BadInputError, source: expect.objectContaining({ input }) }),
  );
});
