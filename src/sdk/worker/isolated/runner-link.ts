import { readlinkSync, writeSync } from 'node:fs';
import { basename } from 'node:path';
import { type MessagePort, parentPort, Worker, workerData } from 'node:worker_threads';
import { type FromRunner, MESSAGE_FD, toFrame, type ToRunner } from './protocol';

const MAX_UNREAD_MESSAGES = 256;

/**
 * Ends a runner process, and all that it has started, once its worker is gone. It has a thread of its own, since an
 * activity may be blocking the main one.
 */
const WATCHDOG = `
  const { workerData: workerPid } = require('node:worker_threads');
  const isWindows = process.platform === 'win32';
  function isWorkerAlive() {
    try {
      return isWindows ? process.kill(workerPid, 0) : process.ppid === workerPid;
    } catch {
      return false;
    }
  }
  setInterval(() => isWorkerAlive() || process.kill(isWindows ? process.pid : -process.pid, 'SIGKILL'), 200);`;

export type Send = (message: FromRunner) => void;

/** A runner's end of the link to its worker. Sending needs no event loop, so it works while an activity blocks that. */
export function linkToWorker(onMessage: (message: ToRunner) => void): Send {
  return parentPort ? linkThread(parentPort, onMessage) : linkProcess(onMessage);
}

function linkProcess(onMessage: (message: ToRunner) => void): Send {
  // It also keeps the process alive until it has ended the group.
  new Worker(WATCHDOG, { eval: true, env: {}, workerData: Number(process.argv[2]) });
  process.on('message', onMessage);
  // A service manager signals every process of a service. The worker decides when its activities stop.
  process.on('SIGTERM', () => {}).on('SIGINT', () => {});
  return (message) => {
    const frame = toFrame(message);
    try {
      for (let sent = 0; sent < frame.length;) sent += writeSync(MESSAGE_FD, frame, sent);
    } catch {
      // The worker is gone.
      process.kill(process.platform === 'win32' ? process.pid : -process.pid, 'SIGKILL');
    }
  };
}

function linkThread(port: MessagePort, onMessage: (message: ToRunner) => void): Send {
  const unread = workerData as Int32Array;
  const send: Send = (message) => {
    for (let count; (count = Atomics.load(unread, 0)) >= MAX_UNREAD_MESSAGES;) Atomics.wait(unread, 0, count);
    port.postMessage(message);
    Atomics.add(unread, 0, 1);
  };
  port.on('message', onMessage);
  try {
    send({ kind: 'thread', id: basename(readlinkSync('/proc/thread-self')) });
  } catch {
    // Only Linux has such an id.
  }
  return send;
}
