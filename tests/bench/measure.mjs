// Measures one engine, on a server of its own, in a process of its own. Its argument and its output are JSON.
import { measureAll } from './workloads.mjs';

const options = JSON.parse(process.argv[2]);
const engine = await (await import(`./engines/${options.engine}.mjs`)).start(options);
console.log(JSON.stringify(await measureAll(engine, options)));
process.exit(0);
