import { fileURLToPath } from 'node:url';
import { connect, type NodeConnectionOptions } from '@nats-io/transport-node';
import { onTestFinished, vi } from 'vitest';
import type { TestMesh } from '../support/mesh';

export const fixture = (name: string) => fileURLToPath(new URL(`./fixtures/${name}.ts`, import.meta.url));

export const until = <T>(check: () => T | Promise<T>) => vi.waitFor(check, { timeout: 45_000, interval: 25 });

/** A NATS client that knows nothing of jetmesh. */
export async function plainClient(address: string | string[], namespace: string, login: NodeConnectionOptions = {}) {
  const nats = await connect({ servers: address, ...login });
  onTestFinished(() => nats.close());
  const subject = `jetmesh.${namespace}.quorum`;
  const send = async (message: unknown): Promise<any> => {
    const body = typeof message === 'string' ? message : JSON.stringify(message);
    return (await nats.request(subject, body, { timeout: 30_000 })).json();
  };
  return { nats, subject, send };
}

export function startFan({ client, ids }: TestMesh, type: string, count: number, options?: object) {
  return client.workflow.start('fan', { ...ids(), args: options ? [type, count, options] : [type, count] });
}

/** How many of the default lane's tasks no worker has pulled, and how many are pulled and not done. */
export function depthOf({ client, taskQueue }: TestMesh) {
  return client.core.call(({ mesh }) => mesh.tasks.queue(taskQueue).depth(mesh.tasks.lane('3')));
}
