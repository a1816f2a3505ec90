// npm run sim:mutants -- [--seeds 3000] [--only text]: breaks the engine in one way at a time, and expects a seed to fail.
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { range, root, runBatches, wholeNumber } from './launch.mjs';

/** Each replaces one piece of a source file as it is bundled. */
const MUTANTS = [
  {
    name: 'no compare-and-set',
    file: 'src/storage/runs.ts',
    from: 'heads.write(loaded.key, record, options)',
    to: 'heads.write(loaded.key, record, { ttlMs: options.ttlMs })',
  },
  {
    name: 'ack before commit',
    file: 'src/node/driver/driver.ts',
    from: 'decision = yield* runner.run(inputs, stage);',
    to: 'for (const pending of inputs) if (!pending.isLocal) pending.ack(); decision = yield* runner.run(inputs, stage);',
  },
  {
    name: 'unsent tasks are not sent again',
    file: 'src/engine/plan-effects.ts',
    from: 'addTasks(effects, turn, run, state.unsent, true);',
    to: '',
  },
  {
    name: "an operator's command does not wake a task",
    file: 'src/engine/plan-effects.ts',
    from: 'if (run.overrides) addWakes(effects, turn, run);',
    to: '',
  },
  {
    name: "an operator's command wakes no task after a crash",
    file: 'src/engine/plan-effects.ts',
    from: 'state.unsent.flatMap(wokenBy)',
    to: '[]',
  },
  {
    name: "an operator's pause does not hold an activity",
    file: 'src/engine/task.ts',
    from: 'return overridden?.pausedAtMs !== undefined;',
    to: 'return false;',
  },
  {
    name: "an operator's pause does not hold the code",
    file: 'src/engine/head.ts',
    from: ' || run.operatorPause)',
    to: ')',
  },
  {
    name: "an operator's outcome is recorded after a worker's",
    file: 'src/engine/operator-requests.ts',
    from: 'rangesHave(run.openActivities, seq));',
    to: 'seq > 0);',
  },
  {
    name: 'a throttle on each key is ignored',
    file: 'src/quorum/key-rules.ts',
    from: 'if (rule.key === undefined) this.perKey.push(rule);',
    to: 'if (rule.key === undefined) continue;',
  },
  {
    name: 'no input dedupe',
    file: 'src/storage/receipts.ts',
    from: 'find({ id, key }: RequestStamp): Receipt | undefined {',
    to: 'find({ id, key }: RequestStamp): Receipt | undefined { return undefined;',
  },
  {
    name: 'no reminder',
    file: 'src/node/driver/driver.ts',
    from: 'reminder.keep(delivered);',
    to: 'void delivered.forEach((pending) => pending.ack());',
  },
  {
    name: 'no reminder after a direct hand-over',
    file: 'src/node/driver/reminder.ts',
    from: '!this.isSure',
    to: 'false',
  },
  {
    name: 'an eager task counts as sent',
    file: 'src/node/driver/eager-tasks.ts',
    from: 'oldest?.firstEvent ?? eventCount',
    to: 'eventCount',
  },
  {
    name: 'an eager task needs no reminder',
    file: 'src/node/driver/driver.ts',
    from: '!this.background.isIdle || this.eager.areOut',
    to: '!this.background.isIdle',
  },
  {
    name: 'redelivered tasks are not checked',
    file: 'src/node/activities/admission.ts',
    from: 'delivery.deliveryCount > 1 || delivery.late ||',
    to: '',
  },
  {
    name: 'a single attempt needs no claim',
    file: 'src/engine/task.ts',
    from: 'settings.retry?.maximumAttempts === 1 ||',
    to: '',
  },
  {
    name: 'activities start before the commit',
    file: 'src/node/driver/driver.ts',
    from: 'decision = yield* runner.run(inputs, stage);',
    to: "decision = yield* runner.run(inputs, stage); yield Promise.resolve(performEffects(decision?.effects.filter((effect) => 'lane' in effect) ?? [], { access: context, workflowId, eager }));",
  },
  {
    name: 'timers fire a little early',
    file: 'src/engine/wakeups.ts',
    from: 'takeDue(nowMs)',
    to: 'takeDue(nowMs + 20)',
  },
  {
    name: "a client's requests do not wait for each other",
    file: 'src/access/core.ts',
    from: 'this.byWorkflow.run(workflowId,',
    to: 'this.byWorkflow.run(Symbol(),',
  },
  {
    name: 'a bug fails its run',
    file: 'src/sandbox/execution/live-run.ts',
    from: 'else if (this.isFailure(error))',
    to: 'else if (true)',
  },
  {
    name: 'replay skips signals',
    file: 'src/sandbox/execution/handlers.ts',
    from: 'receive(message: Incoming): void {',
    to: "receive(message: Incoming): void { if (this.run.recorded && message.name === 'note') return;",
  },
  {
    name: 'waiting runs stay in memory',
    file: 'src/node/ownership/actor-cache.ts',
    from: 'if (sinceMs > before) return;',
    to: 'return;',
  },
  {
    name: 'replay skips changes to the entity from outside',
    file: 'src/features/entities/index.ts',
    from: "if (news.type === 'entityChangedOutside')",
    to: "if (news.type === 'entityChangedOutside' && !run.recorded)",
  },
  {
    name: 'a run does not wait for its threads',
    file: 'src/sandbox/execution/after-main.ts',
    from: 'if (run.openThreads > 0) return undefined;',
    to: '',
  },
  {
    name: 'closed children hide their descendants',
    file: 'src/node/driver/descendants.ts',
    from: 'if (last) closedChains.push([known, last]);',
    to: '',
  },
  {
    name: 'segments outlive their run',
    file: 'src/node/driver/clean-up.ts',
    from: 'mesh.runs.removeParts(workflowId, runId),',
    to: '',
  },
  {
    name: 'a held token of a hook is taken over',
    file: 'src/features/hooks/claims.ts',
    from: "if (state === 'held') return { ...report, conflict: holder.workflowId };",
    to: '',
  },
  {
    name: 'a kept message of a hook is not marked as read',
    file: 'src/features/hooks/claims.ts',
    from: "if (request.type === 'hookRead') await forget(owner, token, request.id);",
    to: "if (request.type === 'hookRead');",
  },
  {
    name: 'a new node works before it has read the throttles',
    file: 'src/quorum/member.ts',
    from: 'await withRetries(storeRetry, () => this.refresh());',
    to: '',
  },
  {
    name: 'a throttled type is not paused',
    file: 'src/quorum/throttle-gate.ts',
    from: 'pause && activity === activityType',
    to: 'false',
  },
  {
    name: "a rate is each node's own",
    file: 'src/quorum/pacer.ts',
    from: 'if (key) this.record = new SharedRecord(host.mesh, key);',
    to: '',
  },
  {
    name: "a concurrency ignores other nodes' slots",
    file: 'src/quorum/semaphore.ts',
    from: 'this.limit - taken - promised',
    to: 'this.limit - this.holders.size',
  },
  {
    name: "a workflow's chunks are copied again",
    file: 'src/features/streams/from-workflow.ts',
    from: 'let waiting = writes.filter(({ seq }) => seq! > end.seq);',
    to: 'let waiting = [...writes];',
  },
  {
    name: 'a retry does not withdraw earlier chunks',
    file: 'src/features/streams/from-activity.ts',
    from: 'waiting.unshift({});',
    to: ';',
  },
  {
    name: "a checkpoint forgets a job's hooks",
    file: 'src/sdk/graph-jobs/job/waits.ts',
    from: 'else if (wait.tokens) this.arm(wait);',
    to: '',
  },
  {
    name: 'a job takes its signal for a timeout',
    file: 'src/sdk/graph-jobs/job/waits.ts',
    from: 'for await (const message of hook) this.reply(wait, fromHookMessage(message));',
    to: 'for await (const message of hook) this.wake(wait);',
  },
  {
    name: 'a sender commits beside a busy owner',
    file: 'src/access/sender.ts',
    from: "'isBusy' in pong && pong.isBusy",
    to: 'false',
  },
  {
    name: 'a slow replay is thrown away after a rival commit',
    file: 'src/node/driver/driver.ts',
    from: 'if (runner?.replayed) state.adopt(runner.replayed);',
    to: '',
  },
  {
    name: "a reminder keeps its place in the partition's window",
    file: 'src/node/driver/reminder.ts',
    from: 'pending.onKept?.();',
    to: '',
  },
  {
    name: 'an input for a run that has moved to a new partition is dropped',
    file: 'src/node/ownership/partition.ts',
    from: 'this.forward(slot, message);',
    to: 'slot.ack();',
  },
  {
    name: 'a migration ignores the turns since its replay',
    file: 'src/engine/migration.ts',
    from: "if (run.eventCount - draft.events.length !== replayedCount) return 'notReplayed';",
    to: "if (replayedCount === 0 && request.replayedCount === 0) return 'notReplayed';",
  },
  {
    name: "an owner trusts the client's replay for a migration",
    file: 'src/node/driver/migration.ts',
    from: 'if (events.length !== replayedCount) {',
    to: 'if (replayedCount === 0) {',
  },
  {
    name: 'a migration leaves the old code in memory',
    file: 'src/node/driver/migration.ts',
    from: 'state.execution = undefined;\n  state.unseen = events;',
    to: '',
  },
  {
    name: "a reset run does not hear its adopted child's end",
    file: 'src/engine/reports.ts',
    from: "if (report.kind !== 'childEnd') return false;",
    to: 'return false;',
  },
  {
    name: 'mending fires no overdue alarm',
    file: 'src/node/mending/alarm-watch.ts',
    from: 'await inboxes.fire(this.taskQueue, next);',
    to: '',
  },
  {
    name: 'mending examines no run unless a marker is lost',
    file: 'src/node/mending/examine.ts',
    from: 'repairCases(this.context, cases, FAILOVER_MS)',
    to: 'repairCases(this.context, () => [], FAILOVER_MS)',
  },
];

async function patchFor({ name, file, from, to }) {
  const path = join(root, file);
  const pieces = (await readFile(path, 'utf8')).split(from);
  if (pieces.length !== 2) {
    throw new Error(
      `The mutant "${name}" no longer applies: ${file} has "${from}" ${pieces.length - 1} times, not once.`,
    );
  }
  const load = (loading) => (loading.path === path ? { contents: pieces.join(to), loader: 'ts' } : undefined);
  return { name, setup: (build) => build.onLoad({ filter: /\.ts$/ }, load) };
}

const { values } = parseArgs({
  options: { seeds: { type: 'string', default: '3000' }, only: { type: 'string', default: '' } },
});
const seeds = range(1, wholeNumber(values.seeds, 'seeds'));
const patches = await Promise.all(MUTANTS.filter(({ name }) => name.includes(values.only)).map(patchFor));
if (patches.length === 0) throw new Error(`No mutant has "${values.only}" in its name.`);

const catchers = new Set();
for (const patch of patches) {
  const [{ failures }] = await runBatches([{ seeds, stopsAtFailure: true }], [patch]);
  for (const { seed, check, message } of failures) {
    catchers.add(seed);
    console.log(`caught    ${patch.name}: seed ${seed}, ${check}: ${message.slice(0, 120)}`);
  }
  if (failures.length > 0) continue;
  console.log(`SURVIVED  ${patch.name}: ${seeds.length} seeds passed`);
  process.exitCode = 1;
}

const [control] = await runBatches([{ seeds: [...catchers] }]);
if (control.failures.length === 0) console.log('Each of those seeds passes without its mutant.');
else {
  console.log('Those seeds fail without a mutant too, and so prove nothing.');
  process.exitCode = 1;
}
