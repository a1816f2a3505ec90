// Runs tests/<folder>/main.ts against the built package: node tests/support/launch.mjs <folder> [flags]
import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { join } from 'node:path';
import { stage } from './stage.mjs';

const [folder] = process.argv.splice(2, 1);
const { dir, remove } = stage(folder);
process.on('exit', remove);
// Servers and nodes are ended by exit handlers, which a signal would skip.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  process.on(signal, () => process.exit(128 + constants.signals[signal]));
}
createRequire(import.meta.url)(join(dir, 'main.js'));
