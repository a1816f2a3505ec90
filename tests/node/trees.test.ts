import * as wf from 'jetmesh/workflow';
import { expect } from 'vitest';
import { MAX_CHILD_DEPTH } from '../../src/base/limits';
import { encode } from '../../src/storage/records';
import { rejection } from '../support/mesh';
import { eventually, recorded, type Scene, statusOf, useScenes } from '../support/scene';

const { scenario } = useScenes();
const go = wf.defineSignal('go');

/** By namespace, the workflow ids whose code has run. */
const grown = new Map<string, Set<string>>();
const sizeOf = ({ namespace }: Scene) => grown.get(namespace)?.size ?? 0;

const workflows = {
  async grow(width: number, parentClosePolicy: wf.ParentClosePolicy) {
    const { namespace, workflowId } = wf.workflowInfo();
    grown.set(namespace, (grown.get(namespace) ?? new Set()).add(workflowId));
    const child = () => wf.executeChild('grow', { args: [width, parentClosePolicy], parentClosePolicy });
    await Promise.all(Array.from({ length: width }, child));
  },
  async branch() {
    await wf.startChild('grow', { workflowId: 'branch', args: [1, 'TERMINATE'] });
    await wf.condition(() => false);
  },
  async nest(levels: number, parentClosePolicy?: wf.ParentClosePolicy) {
    if (wf.workflowInfo().workflowId === 'deep') await new Promise<void>((resolve) => wf.setHandler(go, resolve));
    return levels === 0 ? 'bottom' : wf.executeChild('nest', { args: [levels - 1], parentClosePolicy });
  },
  top: (...args: unknown[]) => wf.executeChild('nest', { workflowId: 'deep', args }),
};

const count = async ({ client }: Scene, query: string) => (await client.workflow.count(query)).count;

for (const [name, width, policy, descendants] of [
  ['a line, by its close policy', 1, 'TERMINATE', false],
  ['a line of abandoned children, with its descendants', 1, 'ABANDON', true],
  ['a tree that doubles', 2, 'TERMINATE', true],
] as const) {
  scenario(`terminating ends ${name}`, async (scene) => {
    await Promise.all([scene.worker({ workflows }), scene.worker({ workflows })]);
    const handle = await scene.start('grow', { args: [width, policy] });
    await eventually(() => sizeOf(scene) > 30);
    await handle.terminate('enough', { descendants });
    await eventually(async () => (await count(scene, 'ExecutionStatus != "Terminated"')) === 0);
  });
}

scenario('terminating a branch ends only that', async (scene) => {
  await scene.worker({ workflows });
  const root = await scene.start('branch');
  await eventually(() => sizeOf(scene) > 30);
  await scene.client.workflow.getHandle('branch').terminate();
  await eventually(async () => (await count(scene, 'ExecutionStatus != "Terminated"')) === 1);
  expect(await statusOf(root)).toBe('RUNNING');
});

/** Nests further below a child whose record says that it lies at `depth`. */
async function nestBelow(scene: Scene, depth: number | undefined, ...args: unknown[]) {
  await scene.worker({ workflows, maxCachedWorkflows: 0 });
  const handle = await scene.start('top', { args });
  await recorded(handle, 'childStarted');
  const { runs } = await scene.connection.openMesh(scene.namespace);
  const { head, revision } = await runs.load('deep');
  expect(head.run!.parent!.depth).toBe(1);
  head.run!.parent!.depth = depth;
  const { bucket, key } = runs.locate('deep');
  await bucket.write(key, encode(head), { revision });
  await scene.client.workflow.getHandle('deep').signal(go);
  return handle.result();
}

scenario('a child past the depth limit fails its parent, with cause and remedy', async (scene) => {
  let error = await rejection(nestBelow(scene, MAX_CHILD_DEPTH - 1, 2));
  while (error.cause) error = error.cause;
  expect(error).toMatchObject({ type: 'ChildDepthExceeded', nonRetryable: true });
  expect(error.message).toMatch(/nest was not started.*10000 deep.*continueAsNew/);
});

for (const [name, depth, ...args] of [
  ['a child at the limit', MAX_CHILD_DEPTH - 1, 1],
  ['an abandoned child past the limit, and its own', MAX_CHILD_DEPTH, 3, 'ABANDON'],
  ['the children of a run that an earlier release started', undefined, 3],
] as const) {
  scenario(`the depth limit allows ${name}`, async (scene) => {
    expect(await nestBelow(scene, depth, ...args)).toBe('bottom');
  });
}
