import { DefaultLogger } from 'jetmesh/worker';
import { expect, test } from 'vitest';
import { MAX_QUEUES } from '../../../src/doctor/queues';
import { QueueWatch } from '../../../src/node/health/queue-watch';
import { BacklogReader } from '../../../src/node/metrics/backlog';
import { useServer } from '../../support/mesh';

const mesh = useServer();

test('a queue with work and no node is found and has a backlog, however many queues come before it', async () => {
  const m = await mesh();
  const records = await m.connection.openMesh(m.namespace);
  await Promise.all(Array.from({ length: MAX_QUEUES }, (_, n) => records.queues.register(`idle-${n}`)));
  await m.client.workflow.start('order', { ...m.ids(), taskQueue: 'last' });

  const parts = {
    mesh: records,
    taskQueue: 'work',
    logger: new DefaultLogger('ERROR'),
    health: { probe: async () => {} } as any,
    ownsFirstPartition: () => true,
    hasMeshDuty: () => true,
  };
  const watch = new QueueWatch(parts, records.store.inspector!);
  watch.stop();
  for (let look = 0; look < 3; look++) await watch['look']();
  expect(watch.unserved).toMatchObject([{ taskQueue: 'last', role: 'workflows' }]);

  const readings: unknown[] = [];
  await new BacklogReader(records, 'work', () => watch.unserved)['read']('mesh', readings as any);
  expect(readings).toContainEqual(['workflow_backlog', 'last', 1]);
});
