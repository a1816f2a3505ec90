// A node in a process of its own. It tells its parent its memory and CPU time when asked.
import { startWorker } from './engines/jetmesh.mjs';
import { ownCpuMs } from './servers.mjs';

await startWorker(JSON.parse(process.argv[2]));
process.on('message', () =>
  process.send({ atMs: Date.now(), cpuMs: ownCpuMs(), rssMb: process.memoryUsage.rss() / 2 ** 20 }),
);
process.on('disconnect', () => process.exit(0));
process.send('ready');
