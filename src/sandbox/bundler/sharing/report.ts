import type { Cause } from './snapshot';

/** About twice what the rest of a short run costs. */
const COSTLY_MS = 1;
const MODULES_NAMED = 5;

function packageOf(module: string): string {
  return /.*node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(module)?.[1] ?? module;
}

/** Says which modules cost each run what, why they are not shared, and what to do. Undefined if they are cheap. */
export function describeCost(whose: string, timings: Map<string, number>, cause: Cause): string | undefined {
  const byPackage = new Map<string, number>();
  for (const [module, ms] of timings) byPackage.set(packageOf(module), (byPackage.get(packageOf(module)) ?? 0) + ms);
  const total = [...byPackage.values()].reduce((sum, ms) => sum + ms, 0);
  if (total < COSTLY_MS) return undefined;
  const costliest = [...byPackage].sort(([, a], [, b]) => b - a);
  const named = costliest.slice(0, MODULES_NAMED).map(([name, ms]) => `${name} ${ms.toFixed(1)} ms`);
  if (costliest.length > MODULES_NAMED) named.push(`and ${costliest.length - MODULES_NAMED} more`);
  const why = cause.module
    ? `${packageOf(cause.module)} ${cause.reason}, so runs cannot share it or what loads after it. Move that into a ` +
      'function, or import it last.'
    : `Runs cannot share the bundle, since it ${cause.reason}.`;
  return (
    `Each run of ${whose} spends about ${total.toFixed(1)} ms loading modules: ${named.join(', ')}. ${why} ` +
    'A module whose state all runs may have in common can be listed in bundlerOptions.preloadModules, or in ' +
    '--preload-modules.'
  );
}
