// The real npm runs the real `prepare` script, in a clone whose build only leaves a mark.
import { execSync } from 'node:child_process';
import { existsSync, readFileSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, scratchFolder } from '../support/processes';

const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');
const BUILT = { 'dist/src/sdk/index.js': '', 'dist/mesh-node/dashboard/index.html': '' };

function clone(dist: 'fresh' | 'stale' | 'missing'): string {
  const scripts = { prepare: JSON.parse(read('package.json')).scripts.prepare };
  const folder = scratchFolder({
    'package.json': JSON.stringify({ name: 'clone', version: '1.0.0', bin: { clone: 'src/main.js' }, scripts }),
    'src/main.js': '#!/usr/bin/env node\n',
    'mesh-node/main.js': '',
    'scripts/prepare.mjs': read('scripts/prepare.mjs'),
    'scripts/build-if-stale.mjs': read('scripts/build-if-stale.mjs'),
    'scripts/build.mjs': `import { writeFileSync } from 'node:fs'; writeFileSync('built', '');`,
    ...(dist !== 'missing' && BUILT),
  });
  const builtAt = new Date(Date.now() + (dist === 'fresh' ? 3_600_000 : -3_600_000));
  if (dist !== 'missing') utimesSync(join(folder, 'dist/src/sdk/index.js'), builtAt, builtAt);
  return folder;
}

test.each([
  ['npx clone', 'fresh', false],
  ['npx clone', 'stale', true],
  ['npm install', 'missing', true],
  ['npm pack --dry-run', 'fresh', true],
] as const)(
  '`%s` with a %s dist/ builds: %s',
  (command, dist, builds) => {
    const cwd = clone(dist);
    const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('npm_'));
    const env = {
      ...Object.fromEntries(inherited),
      npm_config_cache: scratchFolder(),
      npm_config_offline: 'true',
      npm_config_audit: 'false',
      npm_config_update_notifier: 'false',
    };
    execSync(command, { cwd, env, stdio: 'pipe' });
    expect(existsSync(join(cwd, 'built'))).toBe(builds);
  },
  60_000,
);
