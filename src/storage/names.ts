import { hash } from 'node:crypto';

const PLAIN_ID = /^[\w-]{1,64}$/;
/** Lower case only: a queue's token names a folder on the server, whose file system may ignore case. */
const PLAIN_QUEUE = /^[a-z0-9-]{1,40}$/;

function digest(text: string): string {
  return `=${hash('sha256', text).slice(0, 32)}`;
}

/** Users' text as one token of a key or subject. Plain text stays readable; the record keeps the original. */
export function idToken(text: string): string {
  return PLAIN_ID.test(text) ? text : digest(text);
}

/** A namespace as it is written in subjects and in the names of streams, neither of which can hold its dots. */
export function namespaceToken(namespace: string): string {
  return namespace.replaceAll('.', '~');
}

const queueTokens = new Map<string, string>();

export function queueToken(taskQueue: string): string {
  let token = queueTokens.get(taskQueue);
  if (token === undefined) {
    if (queueTokens.size >= 1_000) queueTokens.clear();
    queueTokens.set(taskQueue, (token = PLAIN_QUEUE.test(taskQueue) ? taskQueue : digest(taskQueue)));
  }
  return token;
}

/** A task queue's name as it is written in the public start subject. Only what a subject cannot hold is escaped. */
export function startKey(taskQueue: string): string {
  return taskQueue.replace(/[\s\p{Cc}*>%]|^\.|\.$|\.(?=\.)/gu, (character) =>
    Buffer.from(character).toString('hex').toUpperCase().replace(/../g, '%$&'),
  );
}

/** The task queue that a key of the start subject names, or undefined if no queue's name is written so. */
export function taskQueueOfStartKey(key: string): string | undefined {
  const name = key.replace(/(%[\dA-F]{2})+/g, (escaped) => Buffer.from(escaped.replaceAll('%', ''), 'hex').toString());
  return startKey(name) === key ? name : undefined;
}

/** The last token of the public signal subject, and so the key of every message in its queue. */
export const SIGNAL_KEY = 'signal';

/** Pollers send their requests to `task.<taskQueue>.<verb>`. */
export const TASK_SUBJECT = 'task';
export const TASK_VERBS = ['poll', 'heartbeat', 'complete', 'fail'] as const;

export function taskSubject(taskQueue: string, verb: (typeof TASK_VERBS)[number]): string {
  return `${TASK_SUBJECT}.${startKey(taskQueue)}.${verb}`;
}

/** The bucket of a task queue's small records: activities' progress, large messages, paused runs. */
export function workBucket(taskQueue: string): string {
  return `work_${queueToken(taskQueue)}`;
}

/** Whether a bucket or queue is one of those that each task queue has, and that go when it is removed. */
export function belongsToTaskQueue(name: string): boolean {
  return /^(inbox|tasks|work|output)_/.test(name);
}

/** The keys of what nodes keep in inbox and task streams, to notice a purge or a stopped scheduler. */
export const MARKER_KEY = 'marker';
export const CANARY_KEY = 'canary.set';
/** No consumer takes this key, so a canary causes no turn, on a node of any release. */
export const FIRED_CANARY_KEY = 'canary.fired';

/** The key in the mesh bucket that describes a task queue's data converter. */
export function converterKey(taskQueue: string): string {
  return `converter.${queueToken(taskQueue)}`;
}

/** The key in the mesh bucket which says that a check of all runs is owed. */
export const FULL_CHECK_KEY = 'repair';

export function isMarkerOrCanary(key: string): boolean {
  return key === MARKER_KEY || key === CANARY_KEY || key === FIRED_CANARY_KEY;
}
