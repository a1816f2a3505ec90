import { execSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, scratchFolder } from '../support/processes';

// npm renames a package's .gitignore, so a copy of ops/ has none, and only `jetmesh init` ignores .env for the project.
test.each(['docs/tutorial.md', 'docs/deploying.md', 'ops/compose.yaml'])(
  'git leaves out the passwords that the commands in %s make',
  (page) => {
    const text = readFileSync(join(ROOT, page), 'utf8').replace(/^# +/gm, '');
    const [commands] = /^.*\nfor name in [^]*?> ops\/\.env$/m.exec(text)!;
    const cwd = scratchFolder({ 'ops/compose.yaml': '' });
    // A git hook's variables would point at another repository, and the user's own rules might ignore .env.
    const env = { PATH: process.env.PATH, HOME: cwd };

    const script = `set -e\n${commands}\ngit init --quiet\ngit ls-files --others --exclude-standard`;
    const addable = execSync(script, { cwd, env, encoding: 'utf8', stdio: 'pipe' });

    expect(existsSync(join(cwd, 'ops/.env'))).toBe(true);
    expect(addable).toBe('ops/.gitignore\nops/compose.yaml\n');
  },
);
