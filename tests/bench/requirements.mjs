// Whether this machine has what a measurement needs.
import { execSync, spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isolated } from '../support/temporal.mjs';
import { findCommit } from './checkouts.mjs';

const PEERS = join(import.meta.dirname, 'peers');
const succeeds = (program, args) => spawnSync(program, args, { stdio: 'ignore' }).status === 0;

/** Each gives the reason why its peers cannot run, if there is one. */
const CHECKS = {
  postgres() {
    const folder = spawnSync('pg_config', ['--bindir'], { encoding: 'utf8' }).stdout?.trim();
    if (folder && existsSync(join(folder, 'initdb'))) return undefined;
    return "DBOS and HotMesh are left out. Install Postgres's server programs, with pg_config on the PATH.";
  },
  temporal() {
    if (!succeeds(...isolated('true')))
      return 'Temporal is left out: it runs only in a network namespace, which unshare and ip could not make here.';
    const source = `(await import('${new URL('../support/temporal.mjs', import.meta.url)}')).temporalVersion()`;
    if (succeeds(...isolated(process.execPath, '--input-type=module', '-e', source))) return undefined;
    return 'Temporal is left out. Put its CLI on the PATH as temporal, or name it in TEMPORAL_CLI.';
  },
};
const reasons = new Map();

/** Why a measurement cannot be taken here, or undefined if it can. */
export function whyNot({ needs, commit }) {
  if (commit && !findCommit(commit)) return `Commit ${commit} is left out. Fetch this repository's whole history.`;
  if (needs && !reasons.has(needs)) reasons.set(needs, CHECKS[needs]());
  return reasons.get(needs);
}

export function installPeers() {
  const { dependencies } = JSON.parse(readFileSync(join(PEERS, 'package.json'), 'utf8'));
  if (Object.keys(dependencies).every((name) => existsSync(join(PEERS, 'node_modules', name)))) return;
  execSync('npm install --ignore-scripts --no-package-lock --no-audit --no-fund', {
    cwd: PEERS,
    stdio: ['ignore', 2, 2],
  });
}
