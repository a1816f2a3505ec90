import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

export type TcpProxy = Awaited<ReturnType<typeof startProxy>>;

const postponeSchedules = (chunk: Buffer) =>
  Buffer.from(chunk.toString('latin1').replace(/(?<=Nats-Schedule: @at )\d{4}/g, '2180'), 'latin1');

/** Forwards loopback connections to a loopback port, and breaks them when told to. */
export async function startProxy(targetPort: number) {
  const sockets = new Set<Socket>();
  const paused = new Set<Socket>();
  let isSchedulerStopped = false;
  let mode: 'open' | 'refusing' | 'stalled' | 'deaf' | 'mute' = 'open';

  function forward(from: Socket, to: Socket, isFromServer: boolean) {
    sockets.add(from);
    from.on('error', () => {});
    from.on('data', (chunk) => {
      if (mode === 'stalled' || mode === (isFromServer ? 'deaf' : 'mute')) {
        paused.add(from.pause());
        return from.unshift(chunk);
      }
      to.write(isSchedulerStopped && !isFromServer ? postponeSchedules(chunk) : chunk);
    });
    from.on('close', () => {
      sockets.delete(from);
      to.end();
    });
  }

  const server = createServer({ noDelay: true }, (client) => {
    if (mode === 'refusing') return void client.destroy();
    const upstream = connect({ host: '127.0.0.1', port: targetPort, noDelay: true });
    forward(client, upstream, false);
    forward(upstream, client, true);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');

  function cut() {
    mode = 'refusing';
    for (const socket of sockets) socket.destroy();
  }

  return {
    address: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    /** Drops every connection with what it had in transit, and refuses new ones. */
    cut,
    /** Holds back both directions. What was held arrives after `mend`, even if its sender has given up. */
    stall: () => void (mode = 'stalled'),
    /** Holds back only the server's side, so writes succeed and their answers do not come. */
    deafen: () => void (mode = 'deaf'),
    /** Holds back only the client's side. */
    mute: () => void (mode = 'mute'),
    mend() {
      mode = 'open';
      for (const socket of paused) socket.resume();
      paused.clear();
    },
    /** No command stops a server's scheduler. To a client it is the same if the schedules that it sets never fall due. */
    stopScheduler: () => void (isSchedulerStopped = true),
    startScheduler: () => void (isSchedulerStopped = false),
    stop() {
      cut();
      server.close();
    },
  };
}
