import type { HeldThrottle } from '../workload/throttles';
import type { Execution } from '../world/ledger';
import type { World } from '../world/world';
import type { Check } from './check';

/** The longest that a lost call keeps its caller waiting, and a little more. */
const RECOVERY_MS = 2_500;

/** A throttle answers for the nodes that confirmed it, and for those that began after it was stored. */
function isUnder({ fleet }: World, { target, inForce }: HeldThrottle, execution: Execution): boolean {
  const { process, taskQueue, activityType, fairnessKey, isLocal, beganAtMs } = execution;
  if (!inForce || isLocal || beganAtMs <= inForce.sinceMs || beganAtMs >= inForce.untilMs) return false;
  if ((target.taskQueue ?? taskQueue) !== taskQueue || (target.activity ?? activityType) !== activityType) return false;
  if ((target.key ?? fairnessKey) !== fairnessKey || (target.perKey && fairnessKey === undefined)) return false;
  const id = fleet.nodes.find((node) => node.process === process)?.workers.at(-1)?.node?.id;
  return process.bornAtMs > inForce.sinceMs || inForce.confirmed.includes(id!);
}

/** A node that cannot renew its slots within the lease loses them, while its functions go on. */
function mayHaveLostSlot({ config }: World, { process, beganAtMs }: Execution): boolean {
  const troubledAtMs = Math.max(process.troubledAtMs, process.stalledUntilMs);
  const isTroubled = process.isFrozen || process.store.link.isDown;
  return isTroubled || troubledAtMs > beganAtMs - RECOVERY_MS - config.settings.activityLeaseMs;
}

export const throttlesHold: Check = {
  onExecution(demand, world, execution) {
    const { ledger, config } = world;
    const name = `Activity ${execution.seq} of ${ledger.runs.get(execution.runId)?.name}`;
    for (const held of world.throttles.filter((each) => isUnder(world, each, execution))) {
      const { pause, rate, concurrency } = held.limit;
      const sharesLimit = (other: Execution) => !held.target.perKey || other.fairnessKey === execution.fairnessKey;
      const under = ledger.executions.filter((other) => sharesLimit(other) && isUnder(world, held, other));
      demand(!pause, () => `${name} began during a pause`);
      if (rate) {
        // A stall can put starts off and so bunch them, but none may come before its turn.
        const earlyMs = held.askedAtMs + (1_000 * (under.length - 1)) / rate - execution.beganAtMs;
        demand(earlyMs <= 2 * config.maxSkewMs, () => `${name} began ${earlyMs} ms early for a rate of ${rate}`);
      }
      if (concurrency && 10 * config.maxSkewMs < config.settings.activityLeaseMs) {
        const running = under.filter((other) => !other.hasEnded && !mayHaveLostSlot(world, other));
        demand(running.length <= concurrency, () => `${name} makes ${running.length} at once, not ${concurrency}`);
      }
    }
  },
};
