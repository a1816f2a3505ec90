import { ValueError } from '../../base/errors';
import { inParallel } from '../../base/parallel';
import { messageOf, show } from '../../base/show';
import type { Notes } from '../../doctor/report';
import type { Mesh } from '../../storage/mesh';
import { isDenial, StoreError } from '../../storage/store';
import { checkStream, PROGRESS_LOST, readProgress, readTriggers, streamOf, type Trigger } from './records';
import type { TriggerSpec } from './spec';

export const TRIGGERS_AT_ONCE = 16;
const PING_MS = 1_000;
const MISSED_SHOWN_MS = 86_400_000;

/** A trigger's options, whether it is working, and how far it has read. */
export interface TriggerDescription extends TriggerSpec {
  action: 'start' | 'signal' | 'signalWithStart';
  state: 'running' | 'paused' | 'failing';
  /** Why it cannot work, and what to do. */
  problem?: string;
  /** When the trigger was created. */
  createdTime: Date;
  /** The sequence of the last message that it has read. */
  sequence: number;
  /** At most this many messages are unread. Other subjects' may count too. Unset if the stream cannot be seen. */
  unread?: number;
  /** Messages that are read and not yet dealt with. */
  pending: number;
  /** How many messages, of any subject, the stream has removed before the trigger dealt with them, and when last. */
  missed?: { count: number; time: Date };
}

/** It looks at the stream itself, and adds what the trigger's node has found. */
export async function describeTrigger(mesh: Mesh, trigger: Trigger): Promise<TriggerDescription> {
  const { id: _id, createdAtMs, isPaused, ...spec } = trigger;
  const progress = (await readProgress(mesh, trigger))?.progress;
  let problem = progress ? undefined : PROGRESS_LOST;
  const [facts, pong] = await Promise.all([
    checkStream(streamOf(mesh, trigger), trigger, progress).catch((error: unknown) => {
      if (!(error instanceof ValueError || error instanceof StoreError)) throw error;
      // What this login may not see, the node's may.
      if (!isDenial(error)) problem ??= messageOf(error);
      return undefined;
    }),
    isPaused || mesh.channels.owner(spec.taskQueue, 0).ask({ ping: true }, PING_MS),
  ]);
  if (pong === 'nobody') problem ??= `No node runs the workflows of the task queue ${show(spec.taskQueue)}. Start one.`;
  if (!isPaused) problem ??= progress?.problem;
  const { after = 0, seen = 0, waiting = [], sending = [], missed } = progress ?? {};
  return {
    ...spec,
    action: !spec.signal ? 'start' : spec.workflowType ? 'signalWithStart' : 'signal',
    state: isPaused ? 'paused' : problem ? 'failing' : 'running',
    problem,
    createdTime: new Date(createdAtMs),
    sequence: after,
    unread: facts && Math.max(0, facts.lastSequence - Math.max(seen, facts.firstSequence - 1)),
    pending: sending.reduce((count, [, sequences]) => count + sequences.length, waiting.length),
    missed: missed && { count: missed.count, time: new Date(missed.atMs) },
  };
}

/** By name. Those whose record is damaged are only named. */
async function describeTriggers(mesh: Mesh): Promise<{ triggers: TriggerDescription[]; damaged: string[] }> {
  const found = await readTriggers(mesh);
  const names = [...found.keys()].sort();
  const sound = names.flatMap((name) => found.get(name) ?? []);
  const triggers = await inParallel(sound, TRIGGERS_AT_ONCE, (trigger) => describeTrigger(mesh, trigger));
  return { triggers, damaged: names.filter((name) => !found.get(name)) };
}

export async function checkTriggers(notes: Notes, mesh: Mesh): Promise<void> {
  if (!mesh.settings.hasTriggers) return;
  const { triggers = [], damaged = [] } = (await notes.attempt(['triggers'], () => describeTriggers(mesh))) ?? {};
  for (const name of damaged)
    notes.fault('triggers', `The record of the trigger ${name} is damaged.`, 'Delete the trigger and create it again.');
  for (const { name, stream, state, problem, missed } of triggers) {
    if (state === 'failing')
      notes.fault(
        'triggers',
        `The trigger ${name} cannot work. ${problem}`,
        'It goes on by itself once the cause is gone.',
      );
    if (missed && mesh.clock.now() - +missed.time < MISSED_SHOWN_MS) {
      const message = `The stream ${stream} has removed ${missed.count} messages before the trigger ${name} dealt with them.`;
      notes.warn(
        'triggers',
        message,
        "Raise the stream's limits, and publish again any that were meant for the trigger.",
      );
    }
  }
}
