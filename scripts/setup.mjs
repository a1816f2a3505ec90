// Makes a fresh clone ready to run: installs what is missing, then builds if the source has changed.
import { execSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import buildIfStale from './build-if-stale.mjs';

const root = dirname(import.meta.dirname);
const { dependencies, devDependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const needed = Object.keys({ ...dependencies, ...devDependencies });

if (needed.every((name) => existsSync(join(root, 'node_modules', name)))) await buildIfStale();
else execSync('npm ci --include=dev', { cwd: root, stdio: 'inherit' }); // Builds too, through `prepare`.
