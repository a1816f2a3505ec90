import type { App, Graph } from '../manifest/model';
import type { Scope } from '../mapping/compile';
import { compactTime } from '../mapping/dates';
import type { Fields } from '../mapping/values';
import type { Frame } from './state';

/** The sources of time and randomness: the real ones in a client, and the replay-safe ones in a job. */
export type World = Pick<Scope, 'now' | 'random'>;

export function frameOf(from: Frame | undefined, activityId: string): Frame | undefined {
  let frame = from;
  while (frame && frame.instance.activity.id !== activityId) frame = frame.instance.parent;
  return frame;
}

/** An activity as expressions see it. */
export function viewOf({ instance, address, updatedMs, output, hook, error }: Frame): Fields {
  const { id, type, definition } = instance.activity;
  const metadata = {
    aid: id,
    atp: type,
    stp: definition.topic ?? definition.subtype,
    ac: compactTime(instance.createdMs),
    au: compactTime(updatedMs),
    dad: address,
    ...(error && { err: JSON.stringify(error), $error: error }),
  };
  return { output: { data: output, metadata }, hook: { data: hook } };
}

function settingsOf({ id, version, settings }: App): Fields {
  return { id, version, settings };
}

/** What the expressions of the activity at `frame` can read. */
export function scopeAt(graph: Graph, frame: Frame, world: World, readJob: (needsMetadata: boolean) => unknown): Scope {
  const { activity } = frame.instance;
  return {
    now: world.now,
    random: world.random,
    read(root, needsMetadata) {
      if (root === '$job') return readJob(needsMetadata);
      if (root === '$app') return settingsOf(graph.app);
      const found = root === '$self' ? frame : frameOf(frame, root);
      if (!found) return undefined;
      const view = needsMetadata ? viewOf(found) : { output: { data: found.output }, hook: { data: found.hook } };
      return activity.type === 'trigger' ? { ...view, input: { data: found.output } } : view;
    },
  };
}

/** Before a job exists, its trigger's expressions see only the payload. */
export function payloadScope(graph: Graph, data: unknown, world: World): Scope {
  const trigger = { input: { data }, output: { data } };
  return {
    now: world.now,
    random: world.random,
    read: (root) =>
      root === '$app' ? settingsOf(graph.app) : root === '$self' || root === graph.trigger.id ? trigger : undefined,
  };
}

export function signalScope(data: unknown, world: World): Scope {
  return { ...world, read: (root) => (root === '$hook' ? { data } : { hook: { data } }) };
}
