import { execFile, fork } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { Worker } from 'node:worker_threads';
import { messageOf } from '../../../base/show';
import { type FromRunner, MESSAGE_FD, readFrames, type ToRunner } from './protocol';

const ENTRY = join(__dirname, 'runner-main.js');
const OUT_OF_MEMORY = 'ran out of memory';
/** A process that the runner started may keep its pipes open, so their end is awaited only for this long. */
const LAST_OUTPUT_MS = 250;

/** The worker's end of a runner process or thread. */
export interface Transport {
  send(message: ToRunner): void;
  /** Ends the runner, whatever it is doing, and the processes that it has started. */
  kill(): void;
}

export interface TransportEvents {
  onMessage(message: FromRunner): void;
  /** May be called more than once. `how` completes the sentence "The process ...". */
  onExit(how: string): void;
}

export function startProcess(maxHeapMb: number | undefined, { onMessage, onExit }: TransportEvents): Transport {
  const child = fork(ENTRY, [String(process.pid)], {
    execArgv: maxHeapMb ? [`--max-old-space-size=${maxHeapMb}`] : [],
    // It leads a process group, so that one signal ends all that it has started, and Ctrl-C reaches only the worker.
    detached: process.platform !== 'win32',
    serialization: 'advanced',
    stdio: ['ignore', 'inherit', 'pipe', 'ipc', 'pipe'],
  });
  let isOutOfMemory = false;
  let hasExited = false;
  const kill = (): void => {
    if (child.pid === undefined || hasExited) return;
    if (process.platform === 'win32') execFile('taskkill', ['/pid', String(child.pid), '/t', '/f'], () => {});
    else killIfAlive(-child.pid);
  };
  child.on('error', (error) => onExit(`could not be started: ${messageOf(error)}`));
  child.stderr?.on('data', (chunk: Buffer) => {
    isOutOfMemory ||= chunk.includes('JavaScript heap out of memory');
    process.stderr.write(chunk);
  });
  (child.stdio?.[MESSAGE_FD] as Readable | undefined)?.on('data', readFrames(onMessage)).on('error', kill);
  child.once('exit', (code, signal) => {
    kill();
    hasExited = true;
    const report = (): void => {
      clearTimeout(timer);
      for (const pipe of child.stdio) pipe?.destroy();
      if (signal === 'SIGKILL') onExit('was killed by SIGKILL, perhaps because the machine ran out of memory');
      else if (signal) onExit(isOutOfMemory ? OUT_OF_MEMORY : `was killed by ${signal}`);
      else onExit(`exited with code ${code}`);
    };
    const timer = setTimeout(report, LAST_OUTPUT_MS);
    child.once('close', report);
  });
  // A send fails only if the process is gone, which its exit tells.
  return { send: (message) => void (child.connected && child.send(message, () => {})), kill };
}

export function startThread(maxHeapMb: number | undefined, { onMessage, onExit }: TransportEvents): Transport {
  /** How many of the thread's messages are unread. It waits while they are many. */
  const unread = new Int32Array(new SharedArrayBuffer(4));
  const resourceLimits = maxHeapMb ? { maxOldGenerationSizeMb: maxHeapMb } : {};
  const thread = new Worker(ENTRY, { execArgv: [], workerData: unread, resourceLimits });
  let systemId: string | undefined;
  thread.on('message', (message: FromRunner) => {
    Atomics.sub(unread, 0, 1);
    Atomics.notify(unread, 0);
    if (message.kind === 'thread') systemId = message.id;
    else onMessage(message);
  });
  thread.on('error', (error: NodeJS.ErrnoException) =>
    onExit(error?.code === 'ERR_WORKER_OUT_OF_MEMORY' ? OUT_OF_MEMORY : `failed: ${messageOf(error)}`),
  );
  thread.on('exit', (code) => {
    systemId = undefined;
    onExit(`exited with code ${code}`);
  });
  return {
    send: (message) => thread.postMessage(message),
    kill() {
      // Read first: once the thread has ended, its processes count as another thread's.
      const started = systemId ? descendantsOf(process.pid, systemId) : [];
      void thread.terminate();
      // A thread that waits in `execSync` ends only when its command does.
      for (const pid of started) killIfAlive(pid);
      onExit('was stopped');
    },
  };
}

/** The processes that a process, or one of its threads, has started, and theirs. Only Linux tells. */
function descendantsOf(pid: number, threadId?: string): number[] {
  try {
    const threads = threadId ? [threadId] : readdirSync(`/proc/${pid}/task`);
    const children = threads.flatMap(
      (id) => readFileSync(`/proc/${pid}/task/${id}/children`, 'utf8').match(/\d+/g) ?? [],
    );
    return children.map(Number).flatMap((child) => [child, ...descendantsOf(child)]);
  } catch {
    return []; // It has ended meanwhile.
  }
}

function killIfAlive(pid: number): void {
  try {
    process.kill(pid, 'SIGKILL');
  } catch {
    // It has ended already.
  }
}
