// The simulator as a process: `run.mjs` bundles this, and gives it a range of seeds.
import { simulate } from './simulate';
import type { Violation } from './world/world';

export interface Batch {
  seeds: number[];
  printsTrace?: boolean;
  stopsAtFailure?: boolean;
  keepsHashes?: boolean;
}

export interface BatchResult {
  failures: ({ seed: number } & Violation)[];
  counts: Record<string, number>;
  hashes: string[];
  cpuMs: number;
}

async function main({ seeds, printsTrace, stopsAtFailure, keepsHashes }: Batch): Promise<void> {
  const result: BatchResult = { failures: [], counts: {}, hashes: [], cpuMs: 0 };
  const { failures, counts, hashes } = result;
  for (const seed of seeds) {
    const world = await simulate(seed);
    if (keepsHashes) hashes.push(world.trace.hash());
    for (const [name, count] of Object.entries(world.counts)) counts[name] = (counts[name] ?? 0) + count;
    counts.runs = (counts.runs ?? 0) + world.ledger.runs.size;
    counts.steps = (counts.steps ?? 0) + world.time.steps;
    if (printsTrace) console.log(`${world.trace.print()}\ntrace hash ${world.trace.hash()}`);
    if (!world.violation) continue;
    failures.push({ seed, ...world.violation });
    if (stopsAtFailure) break;
    console.log(`seed ${seed}: ${world.violation.check}: ${world.violation.message.slice(0, 300)}`);
  }
  const { user, system } = process.cpuUsage();
  process.send!({ ...result, cpuMs: (user + system) / 1000 }, () => process.disconnect());
}

process.once('message', (batch: Batch) => void main(batch));
