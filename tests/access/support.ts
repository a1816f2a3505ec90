import * as wf from 'jetmesh/workflow';
import { latch, type TestMesh } from '../support/mesh';
import { eventually } from '../node/support';

const options = { startToCloseTimeout: '1h', retry: { initialInterval: 10 } };

export const workflows = {
  async call(name: string, ...args: unknown[]) {
    const activities = wf.proxyActivities(options);
    return [await activities.first(), await activities[name](...args)];
  },
  queued: (name: string) => wf.proxyActivities({ ...options, allowEagerDispatch: false })[name](),
  local: () => wf.proxyLocalActivities(options).quick(),
  sleeper: (ms: number) => wf.sleep(ms).then(() => 'woke'),
  parent: (workflowId: string) => wf.executeChild('waiter', { workflowId }),
  /** Its argument can make the journal long enough to be sealed. */
  async waiter(_ballast?: string) {
    let value: unknown;
    wf.setHandler(wf.defineSignal<[unknown]>('go'), (given) => void (value = given));
    wf.setHandler(wf.defineQuery('ready'), () => true);
    await wf.condition(() => value !== undefined);
    return value;
  },
};

/** A test mesh with the records under it laid open, and activities that note their calls. */
export async function laidOpen(testMesh: TestMesh) {
  const { connection, namespace, taskQueue, client, ids } = testMesh;
  const records = await connection.openMesh(namespace, { activityLeaseMs: 1_000 });
  const calls: string[] = [];
  const gate = latch();
  const noted =
    (name: string, fn: (...args: any[]) => unknown) =>
    (...args: unknown[]) => (calls.push(name), fn(...args));
  const activities = {
    first: noted('first', () => 'first'),
    quick: noted('quick', (text = '') => `quick${text.length || ''}`),
    held: noted('held', () => gate.opened.then(() => 'held')),
  };
  const [inbox, tasks] = [records.inboxes.queue(taskQueue), records.tasks.queue(taskQueue)];
  const start = (type: string, ...args: unknown[]) => client.workflow.start(type, { ...ids(), args });

  /** A run that has recorded one activity, and whose second is queued for a worker that is yet to come. */
  async function withQueuedTask(...args: unknown[]) {
    const elsewhere = wf.proxyActivities({ ...options, taskQueue: 'later' });
    const call = async () => [await wf.proxyActivities(options).first(), await elsewhere.quick(...args)];
    await testMesh.worker({ workflows: { ...workflows, call }, activities });
    const handle = await start('call');
    const queue = records.tasks.queue('later');
    const entry = await eventually(async () => (await queue.scan('*.*.*', 0, 1))[0]);
    const addWorker = () => testMesh.worker({ taskQueue: 'later', activities });
    return { handle, queue, entry, task: records.tasks.decode(entry.value), addWorker };
  }

  const idle = () => eventually(async () => (await inbox.scan('in.*', 0, 1)).length === 0);
  const serve = () => testMesh.worker({ workflows, activities });
  return { ...testMesh, records, calls, gate, activities, inbox, tasks, start, withQueuedTask, idle, serve };
}
