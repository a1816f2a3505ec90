// Plays the engine's step with no server, no workflow code and no promise.
import { expect, test } from 'vitest';
import { SeededRandom } from '../../src/base/seeded-random';
import { emptyHead } from '../../src/engine/head';
import { RunState } from '../../src/engine/run-state';
import { step } from '../../src/engine/step';
import { FEATURES } from '../../src/features';

export const DAY = 24 * 3_600_000;
export const value = new Uint8Array([1]);
export const ofRun = { workflowId: 'w', runId: 'r1' };

export const request = (kind, id, rest = {}) => ({ kind, id, sentAtMs: 0, workflowId: 'w', ...rest });
export const start = (spec = {}, rest = {}) =>
  request('start', 'start', { runId: 'r1', spec: { workflowType: 't', taskQueue: 'q', args: [], ...spec }, ...rest });
export const signal = (id, rest = {}) => request('signal', id, { signal: { name: 'go', args: [], ...rest } });
export const update = request('update', 'u', { update: { updateId: 'u', name: 'add', args: [] } });
export const nudge = (rest = {}) => ({ kind: 'nudge', workflowId: 'w', ...rest });
export const result = (seq, rest = {}) => ({
  kind: 'activity',
  ...ofRun,
  seq,
  attempt: 1,
  outcome: { result: value },
  ...rest,
});
export const alarm = (atMs) => ({ kind: 'alarm', ...ofRun, atMs });

export const activity = (seq, settings = {}) => ({
  type: 'activityScheduled',
  seq,
  activityType: 'a',
  args: [],
  settings,
});
export const timer = (durationMs) => ({ type: 'timerStarted', seq: 1, durationMs });
export const child = {
  type: 'childRequested',
  seq: 1,
  workflowId: 'c',
  runId: 'c1',
  spec: {},
  parentClosePolicy: 'TERMINATE',
};
export const complete = { type: 'closed', outcome: { status: 'COMPLETED', result: value } };
export const continueOn = (taskQueue) => ({
  type: 'closed',
  outcome: { status: 'CONTINUED_AS_NEW', next: { workflowType: 't', taskQueue, args: [] } },
});
export const openHook = { type: 'hookOpened', tenure: 'h1', spec: { token: 'k', kind: 'hook', once: true } };
export const toHook = (id) => signal(id, { hook: { token: 'k', tenure: 'h1', id } });

export interface TurnPlan {
  inputs?: any[];
  /** What the workflow's code answers, if it is run. */
  commands?: any[];
  nowMs?: number;
  /** Set to take the turn as a new owner would, from what was committed. */
  afterCrash?: boolean;
  /** Changes to the owner, or null for a sender without one. */
  owner?: object | null;
  stage?: 'mark' | 'run';
  repeats?: number;
  answers?: object;
}

/** Plays the driver's part: it answers the questions, and takes each decision as committed and performed. */
export function play(turns: TurnPlan[]) {
  const head = emptyHead('w');
  const receipts = { find: ({ id }) => head.receipts.find((receipt) => receipt.id === id) };
  const random = new SeededRandom('step');
  let state = new RunState(head, receipts);
  let journal: any[] = [];
  let last;
  for (const { inputs = [], commands = [], nowMs = 0, afterCrash, owner = {}, stage, repeats, answers } of turns) {
    if (afterCrash) (state = new RunState(head, receipts)).takeJournal([...journal], FEATURES);
    const node = owner && {
      taskQueue: 'q',
      isStopping: false,
      codeId: 'build',
      quarantineMark: 'me',
      hasWorkflow: () => true,
      hasFreeSlot: () => false,
      ...owner,
    };
    const given = { catchUp: { nowMs }, activate: { commands: structuredClone(commands) }, ...answers };
    const environment = { nowMs, retentionMs: 7 * DAY, random: random as never, features: FEATURES };
    const delivered = inputs.map((input) => ({ input, replyTo: 'id' in input ? 'client' : undefined, repeats }));

    const stepping = step(state, delivered, environment, node ?? undefined, stage);
    const questions: string[] = [];
    let next = stepping.next();
    for (; !next.done; next = stepping.next(given[questions.at(-1)!])) questions.push(next.value.kind);

    const { draft, effects, acks, ownedRun, ...rest } = next.value;
    journal = draft.replaced.length > 0 ? [...draft.events] : journal.concat(draft.events);
    if (ownedRun) state.noteSent(ownedRun.eventCount);
    last = {
      ...rest,
      questions,
      events: [...draft.replaced.flatMap((old) => old.events), ...draft.events].map(({ type }) => type),
      effects: effects.map(({ kind }) => kind),
      details: Object.fromEntries(effects.map((effect) => [effect.kind, effect])),
      acks: acks.length,
      head,
    };
  }
  return last;
}

export function table(rows: Record<string, [turns: TurnPlan[], expected: object]>): void {
  test.each(Object.entries(rows))('%s', (_, [turns, expected]) => expect(play(turns)).toMatchObject(expected));
}

export const begun = (...commands: any[]): TurnPlan => ({ inputs: [start()], commands });
