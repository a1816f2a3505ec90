// Ports for servers that are told their port, or come back on it. One that the system chose will not do: once it is
// closed, the system may give it to any connection or listener.
import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';

/** Above those that browsers refuse, and below those that Linux, macOS and Windows choose from. */
const RANGE = [11_000, 30_000];
const MAX_TRIES = 1_000;

/** A free loopback port, which no other caller gets while this process lives. */
export async function freePort([from, below] = RANGE) {
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    const port = randomInt(from, below);
    if (await claim(port)) return port;
  }
  throw new Error(`No port from ${from} to ${below - 1} is free.`);
}

export function freePorts(count) {
  return Promise.all(Array.from({ length: count }, () => freePort()));
}

/** The UDP port of the same number is the lock, since the system frees it however the process ends. */
async function claim(port) {
  const lock = createSocket('udp4').unref();
  try {
    await once(lock.bind(port, '127.0.0.1'), 'listening');
    const probe = createServer((socket) => socket.destroy()).listen(port, '127.0.0.1');
    await once(probe, 'listening');
    await once(probe.close(), 'close');
    return true;
  } catch (error) {
    lock.close();
    if (error.code === 'EADDRINUSE' || error.code === 'EACCES') return false;
    throw error;
  }
}
