import { optionalMs } from '../base/duration';
import { ValueError } from '../base/errors';
import { checkName } from '../base/limits';
import { knownOptions, positiveInteger } from '../base/option-checks';
import { show } from '../base/show';
import { checkFairnessKey } from '../engine/options/priority';
import { withRetries } from '../storage/retries';
import type { Operator } from './channels';
import { isKeyed } from './key-rules';
import { describeThrottle } from './descriptions';
import { confirm } from './nodes';
import type { KnownNode, StoredNode } from './records';
import type { Confirmation, Throttle as ThrottleInfo, Throttle, ThrottleOptions, ThrottleTarget } from './types';

const TARGETS = ['taskQueue', 'activity', 'node', 'key', 'perKey'] as const;

interface TargetThrottles {
  standing?: Throttle;
  timed?: Throttle;
}

const checkTargetOptions = knownOptions('unthrottle()', TARGETS);
const checkOptions = knownOptions('throttle()', [...TARGETS, 'pause', 'delay', 'rate', 'concurrency', 'expiresIn']);

export function checkRate(rate: number | undefined, what: string): number | undefined {
  if (rate === undefined || (Number.isFinite(rate) && rate > 0)) return rate;
  throw new ValueError(`${what} must be a number of activities per second above 0, but is ${show(rate)}.`);
}

function targetOf(options: ThrottleTarget): ThrottleTarget {
  const { key, perKey = false } = options;
  const given = (['taskQueue', 'activity', 'node'] as const).filter((name) => options[name] !== undefined);
  const target: ThrottleTarget = Object.fromEntries(given.map((name) => [name, checkName(options[name], name)]));
  if (typeof perKey !== 'boolean') throw new ValueError(`perKey must be true or false, but is ${show(perKey)}.`);
  if (key !== undefined && perKey) throw new ValueError('key limits one key, and perKey limits each. Give only one.');
  if (key !== undefined) target.key = checkFairnessKey(key, 'key');
  if (perKey) target.perKey = true;
  if (isKeyed(target) && target.node !== undefined)
    throw new ValueError("A key's limit holds for all nodes together, so it cannot be given a node.");
  return target;
}

function compile(options: ThrottleOptions, nowMs: number): Throttle {
  checkOptions(options);
  const { pause, concurrency } = options;
  if (pause !== undefined && typeof pause !== 'boolean') {
    throw new ValueError(`pause must be true or false, but is ${show(pause)}.`);
  }
  const expiresInMs = optionalMs(options.expiresIn, 'expiresIn');
  const limits = {
    pause: pause || undefined,
    delay: optionalMs(options.delay, 'delay'),
    rate: checkRate(options.rate, 'rate'),
    concurrency: concurrency === undefined ? undefined : positiveInteger(concurrency, 'concurrency', 0),
    expiresAtMs: expiresInMs && nowMs + expiresInMs,
  };
  if ([pause, options.delay, limits.rate, concurrency].every((limit) => limit === undefined)) {
    throw new ValueError('A throttle needs pause, delay, rate or concurrency. To lift one, use unthrottle.');
  }
  if (limits.delay && isKeyed(options))
    throw new ValueError("delay is for each node, but a key's limit holds for all nodes together. Use rate.");
  return { ...targetOf(options), ...Object.fromEntries(Object.entries(limits).filter(([, limit]) => limit)) };
}

function isUnexpired({ expiresAtMs = Infinity }: Throttle, nowMs: number): boolean {
  return nowMs < expiresAtMs;
}

function hasLimit({ pause, delay, rate, concurrency }: Throttle): boolean {
  return Boolean(pause ?? delay ?? rate ?? concurrency);
}

function isSameTarget(a: ThrottleTarget, b: ThrottleTarget): boolean {
  return TARGETS.every((name) => a[name] === b[name]);
}

/** A target has at most one standing throttle and one that expires. The standing one is hidden while the other lasts. */
export function throttlesInForce(stored: Throttle[], nowMs: number): Throttle[] {
  const timed = stored.filter((each) => each.expiresAtMs !== undefined && isUnexpired(each, nowMs));
  return stored.filter((each) =>
    each.expiresAtMs === undefined ? !timed.some((over) => isSameTarget(over, each)) : timed.includes(each),
  );
}

/** Whether a throttle's target includes a node. The target's activity type is not considered. */
export function covers({ taskQueue, node }: ThrottleTarget, { id, identity, taskQueues }: StoredNode): boolean {
  return (taskQueue === undefined || taskQueues.includes(taskQueue)) && [undefined, id, identity].includes(node);
}

/** Replaces the target's throttle or, with `expiresIn`, takes its place for that long. */
export function throttle(operator: Operator, options: ThrottleOptions): Promise<Confirmation> {
  const wanted = compile(options, operator.mesh.clock.now());
  return change(operator, targetOf(wanted), ({ standing }) =>
    wanted.expiresAtMs ? { standing, timed: wanted } : { standing: wanted },
  );
}

/**
 * Sets a throttle from one number, as HotMesh does: -1 pauses, 0 resumes, and a positive number is a delay in ms. The
 * target's other limits are kept.
 */
export function setPace(operator: Operator, options: ThrottleOptions, ms: number): Promise<Confirmation> {
  const wanted = compile({ ...options, pause: ms === -1, delay: Math.max(0, ms) }, operator.mesh.clock.now());
  const paced = ({ pause: _pause, delay: _delay, expiresAtMs: _expiry, ...others }: Throttle = {}): Throttle => ({
    ...others,
    ...wanted,
  });
  return change(operator, targetOf(wanted), ({ standing, timed }) => {
    if (wanted.expiresAtMs) return { standing, timed: paced(timed ?? standing) };
    if (ms !== 0 || !timed) return { standing: paced(standing ?? timed) };
    // Resuming does not make a timed throttle's other limits last. If it has none, the standing throttle returns now.
    const resumed = { ...paced(timed), expiresAtMs: timed.expiresAtMs };
    return { standing: standing && paced(standing), timed: hasLimit(resumed) ? resumed : undefined };
  });
}

/**
 * Pauses a target until it is resumed, or resumes it. Its other limits stay, and those of a timed throttle still lift on
 * time.
 */
export function setPaused(operator: Operator, target: ThrottleTarget, isPaused: boolean): Promise<Confirmation> {
  const checked = targetOf(target);
  const set = ({ pause: _pause, ...others }: Throttle): Throttle => (isPaused ? { ...others, pause: true } : others);
  return change(operator, checked, ({ standing = checked, timed }) => ({
    standing: set(standing),
    timed: timed && hasLimit({ ...timed, pause: undefined }) ? set(timed) : undefined,
  }));
}

export function unthrottle(operator: Operator, target: ThrottleTarget): Promise<Confirmation> {
  checkTargetOptions(target);
  return change(operator, targetOf(target), () => ({}));
}

export async function listThrottles({ mesh, storeRetry }: Operator): Promise<ThrottleInfo[]> {
  const { throttles } = await withRetries(storeRetry, () => mesh.control.refresh());
  return throttlesInForce(throttles, mesh.clock.now()).filter(hasLimit).map(describeThrottle);
}

/** The standing throttles that a timed one hides, each with the time at which it returns. */
export function hiddenThrottles(stored: Throttle[], nowMs: number): (Throttle & { returnTime: Date })[] {
  const timed = stored.filter((each) => each.expiresAtMs !== undefined && isUnexpired(each, nowMs));
  return timed.flatMap((over) => {
    const standing = stored.find((each) => each.expiresAtMs === undefined && isSameTarget(over, each));
    return standing ? { ...standing, returnTime: describeThrottle(over).expirationTime! } : [];
  });
}

async function change(
  operator: Operator,
  target: ThrottleTarget,
  replace: (earlier: TargetThrottles) => TargetThrottles,
): Promise<Confirmation> {
  const { mesh, storeRetry } = operator;
  // An older node would apply the throttle to all keys together.
  if (isKeyed(target)) await mesh.format.require(2, 'A throttle on fairness keys');
  let warnings: string[] = [];
  let isLimited = false;
  const revision = await mesh.control.update(storeRetry, (orders) => {
    const nowMs = mesh.clock.now();
    const stored = orders.throttles.filter((each) => isUnexpired(each, nowMs));
    const others = stored.filter((each) => !isSameTarget(each, target));
    const earlier = stored.filter((each) => isSameTarget(each, target));
    const { standing, timed } = replace({
      standing: earlier.find((each) => each.expiresAtMs === undefined),
      timed: earlier.find((each) => each.expiresAtMs !== undefined),
    });
    const kept = standing && hasLimit(standing) ? [standing] : [];
    // A timed throttle with no limit is of use only to lift a standing one for a while.
    if (timed && (hasLimit(timed) || kept.length > 0)) kept.push(timed);
    const next = kept.at(-1) ?? {};
    isLimited = hasLimit(next);
    warnings = throttlesInForce(others, nowMs)
      .filter((other) => other.pause && !next.pause && overlap(other, target))
      .map((other) => `Another throttle still pauses ${describeTarget(other)}.`);
    if (!isLimited && earlier.length === 0) warnings.push(`There was no throttle on ${describeTarget(target)}.`);
    return { ...orders, throttles: [...others, ...kept] };
  });

  const { activity } = target;
  const concerns = (node: KnownNode): boolean =>
    node.roles.includes('activities') &&
    covers(target, node) &&
    (activity === undefined || node.state === 'silent' || node.activityTypes.includes(activity));
  const result = await confirm(operator, revision, concerns);
  if (isLimited && result.confirmed.length === 0) {
    warnings.push(`No live node runs activities for ${describeTarget(target)}. The throttle is stored for later ones.`);
  }
  return { ...result, warnings: [...warnings, ...result.warnings] };
}

function overlap(a: ThrottleTarget, b: ThrottleTarget): boolean {
  return TARGETS.every((name) => a[name] === undefined || b[name] === undefined || a[name] === b[name]);
}

function describeTarget(target: ThrottleTarget): string {
  const given = TARGETS.filter((name) => target[name] !== undefined);
  const parts = given.map((name) => (name === 'perKey' ? 'each key' : `${name} ${show(target[name])}`));
  return parts.join(', ') || 'the whole mesh';
}
