// A node in a process of its own. It tells its parent its memory when asked.
import { startWorker } from './engines/jetmesh.mjs';

await startWorker(JSON.parse(process.argv[2]));
process.on('message', () => process.send({ rssMb: process.memoryUsage.rss() / 2 ** 20 }));
process.on('disconnect', () => process.exit(0));
process.send('ready');
