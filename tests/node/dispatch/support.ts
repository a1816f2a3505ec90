import { activityInfo } from 'jetmesh/activity';
import type { Priority } from 'jetmesh/common';
import { expect } from 'vitest';
import { until } from '../../quorum/helpers';
import type { TestMesh } from '../../support/mesh';

export const ONE_SLOT = { maxConcurrentActivityTaskExecutions: 1 };

export const keyOfActivity = () => activityInfo().priority?.fairnessKey ?? '-';

export const countOf = (keys: string[], key: string) => keys.filter((each) => each === key).length;

/** Starts `fan`, whose activities have a single attempt unless `options` says otherwise. */
export function fanOut({ client, ids }: TestMesh, key: string | Priority, count: number, options?: object) {
  const priority = typeof key === 'string' ? { fairnessKey: key } : key;
  return client.workflow.start('fan', {
    ...ids(),
    priority,
    args: options ? ['work', count, options] : ['work', count],
  });
}

export function untilWaiting({ client, taskQueue }: TestMesh, waiting: number) {
  return until(async () => expect(await client.quorum.backlog(taskQueue)).toMatchObject({ waiting }));
}

/** How many messages the task stream has ever stored. */
export function storedSoFar({ client, taskQueue }: TestMesh) {
  return client.core.call(async ({ mesh }) => (await mesh.tasks.queue(taskQueue).survey()).lastRevision);
}

export const results = (handles: { result(): Promise<unknown> }[]) => Promise.all(handles.map((it) => it.result()));
