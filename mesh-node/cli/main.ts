#!/usr/bin/env node
import { Command } from 'commander';
import { groups } from './commands';
import { GLOBAL_OPTIONS, LOGIN_OPTIONS } from './flags';
import { remark, reportError } from './output';

function createProgram(): Command {
  const { version } = require('jetmesh/package.json') as { version: string };
  const program = new Command('jetmesh')
    .description('Durable workflows, with NATS as the only server.')
    .on('option:version', refuseWithCommand)
    .version(version)
    .configureOutput({ outputError: reportMisuse })
    .configureHelp({ showGlobalOptions: true, visibleGlobalOptions: (shown) => (shown.parent ? GLOBAL_OPTIONS : []) })
    .addHelpText('after', '\nExample:\n  jetmesh dev --workflows workflows.ts --activities activities.ts');
  for (const option of GLOBAL_OPTIONS) program.addOption(option);
  for (const option of LOGIN_OPTIONS) program.addOption(option.helpGroup('Logging in to NATS, with any command:'));
  for (const [heading, commands] of Object.entries(groups)) {
    for (const command of commands) program.addCommand(command.helpGroup(heading));
  }
  passSettingsDown(program);
  return program;
}

/**
 * Refuses `--version` beside a command. Otherwise `jetmesh deploy --version v1` would print jetmesh's own version and
 * succeed, with nothing deployed.
 */
function refuseWithCommand(): void {
  const names = program.commands.map((command) => command.name());
  if (!process.argv.slice(2).some((word) => names.includes(word))) return;
  program.error(
    "--version prints jetmesh's own version, and goes with no command. Name a version as in: jetmesh activate v1",
  );
}

function reportMisuse(text: string): void {
  const message = text.trim().replace(/^error: /, '');
  if (program.opts().json) reportError(Object.assign(new Error(message), { name: 'UsageError' }), true);
  else remark(`error: ${message}\nAdd --help for usage.`);
}

function passSettingsDown(parent: Command): void {
  for (const child of parent.commands) passSettingsDown(child.copyInheritedSettings(parent));
}

/** Flushes stdout and stderr, and ends the process, which users' modules may hold open with sockets and timers. */
async function exit(): Promise<never> {
  await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))));
  process.exit();
}

// EPIPE means that a reader such as `head` has closed the pipe. That is no failure, and must not kill a node.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') process.exitCode = 1;
});

const program = createProgram();
void program
  .parseAsync()
  .catch((error: unknown) => {
    process.exitCode = 1;
    reportError(error, Boolean(program.opts().json));
  })
  .then(exit);
