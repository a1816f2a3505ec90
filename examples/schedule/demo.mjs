// A report on weekday mornings in New York. Run it with: node examples/schedule/demo.mjs
import { EventEmitter, on } from 'node:events';
import { fileURLToPath } from 'node:url';
import { Client, Connection, startServer, Worker } from 'jetmesh';

const server = await startServer();
const connection = await Connection.connect({ address: server.address });
const outbox = new EventEmitter();
const reports = on(outbox, 'report');
const printNextReport = async () => console.log(`Report for ${(await reports.next()).value}`);

const worker = await Worker.create({
  connection,
  taskQueue: 'reports',
  workflowsPath: fileURLToPath(new URL('workflows.ts', import.meta.url)),
  activities: { sendReport: async (time) => void outbox.emit('report', time) },
});

await worker.runUntil(async () => {
  const schedule = await new Client({ connection }).schedule.create({
    scheduleId: 'morning-report',
    spec: { calendars: [{ dayOfWeek: { start: 'MONDAY', end: 'FRIDAY' }, hour: 9 }], timezone: 'America/New_York' },
    action: { type: 'startWorkflow', workflowType: 'report', taskQueue: 'reports' },
    policies: { overlap: 'BUFFER_ALL' },
    state: { paused: true },
  });
  console.log('Its next time would be', (await schedule.describe()).info.nextActionTimes[0]);

  console.log('Making up for a week in which the clocks went forward:');
  await schedule.backfill({ start: new Date('2024-03-07'), end: new Date('2024-03-14') });
  for (let day = 0; day < 5; day++) await printNextReport();

  console.log('Changing it to run once more, on the next second:');
  await schedule.update((previous) => ({
    ...previous,
    spec: { intervals: [{ every: '1s' }] },
    state: { paused: false, remainingActions: 1 },
  }));
  await printNextReport();
  await schedule.delete();
});

await connection.close();
await server.stop();
