import { freePort } from '../../scripts/free-ports.mjs';
import { startProxy } from './proxy';

export type Routes = Awaited<ReturnType<typeof startRoutes>>;

/** Proxies for the routes of a cluster, one for each server that dials and each server that it dials. */
export async function startRoutes(routePorts: number[]) {
  const pairs = routePorts.flatMap((_, from) =>
    routePorts.flatMap((port, to) => (from === to ? [] : { from, to, port })),
  );
  const routes = await Promise.all(pairs.map(async (pair) => ({ ...pair, proxy: await startProxy(pair.port) })));
  // Servers also dial the addresses that they hear of from each other. They all give this port, where nothing listens.
  const deadEnd = await freePort();
  const touching = (index: number) => routes.filter(({ from, to }) => from === index || to === index);

  return {
    /** The route settings of a server's `cluster` block. */
    configOf(index: number) {
      const urls = routes.filter(({ from }) => from === index).map(({ proxy }) => `"nats://${proxy.address}"`);
      return `routes: [${urls}], advertise: "127.0.0.1:${deadEnd}"`;
    },
    /** Parts a server from the others. With `cut` they notice at once, and with `stall` they only hear nothing. */
    isolate(index: number, how: 'cut' | 'stall') {
      for (const { proxy } of touching(index)) proxy[how]();
    },
    /** Holds back what a server is sent, or what it sends. */
    holdBack(index: number, direction: 'inbound' | 'outbound') {
      for (const { from, proxy } of touching(index)) {
        if ((from === index) === (direction === 'inbound')) proxy.deafen();
        else proxy.mute();
      }
    },
    mend: () => routes.forEach(({ proxy }) => proxy.mend()),
    stop: () => routes.forEach(({ proxy }) => proxy.stop()),
  };
}
