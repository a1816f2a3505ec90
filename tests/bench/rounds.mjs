// Takes measurements in turns, each in a fresh process, so that drift hits all alike.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { isolated } from '../support/temporal.mjs';
import { benchOf } from './checkouts.mjs';
import { summarize } from './report.mjs';

/** Runs a measurement's script, and gives the JSON on its last line. */
async function measure({ label, script, options, figures, needs, commit }, settings) {
  const folder = commit ? benchOf(commit) : import.meta.dirname;
  const args = [join(folder, script), JSON.stringify({ ...settings, ...options, figures })];
  const command = needs === 'temporal' ? isolated(process.execPath, ...args) : [process.execPath, args];
  const child = spawn(...command, {
    env: { ...process.env, DO_NOT_TRACK: '1', NODE_NO_WARNINGS: '1' },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  // A script stops its servers on SIGTERM, but unshare does not pass that on.
  const stop = () => child.kill(needs === 'temporal' ? 'SIGKILL' : 'SIGTERM');
  process.on('exit', stop);
  const [output, [code, signal]] = await Promise.all([text(child.stdout), once(child, 'exit')]);
  process.off('exit', stop);
  if (code !== 0) throw new Error(`"${label}" exited with ${code ?? signal}. Its error is above.`);
  return JSON.parse(output.trim().split('\n').at(-1));
}

/** Gives the figures of each measurement, by its label. Every other round runs backwards, so that none is always first. */
export async function measureInTurns(measurements, { rounds, ...settings }) {
  const samples = new Map(measurements.map(({ label }) => [label, []]));
  for (let round = 1; round <= rounds; round++) {
    for (const measurement of round % 2 ? measurements : measurements.toReversed()) {
      console.error(`Round ${round} of ${rounds}, ${measurement.label}`);
      samples.get(measurement.label).push(await measure(measurement, settings));
    }
  }
  return Object.fromEntries([...samples].map(([label, all]) => [label, summarize(all)]));
}
