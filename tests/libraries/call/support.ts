import type { Client } from 'jetmesh';
import { Calls, type ConnectOptions } from 'jetmesh/call';
import { TestWorkflowEnvironment } from 'jetmesh/testing';
import { DefaultLogger, type LogEntry } from 'jetmesh/worker';
import { onTestFinished } from 'vitest';

export const PATIENT = { timeout: 20_000 };

export function callsOn(client: Client) {
  const calls = new Calls(client);
  onTestFinished(() => calls.close());
  const logs: LogEntry[] = [];
  const logger = new DefaultLogger('WARN', (entry) => logs.push(entry));
  const connect = (topic: string, fn: (...args: any[]) => unknown, options: ConnectOptions = {}) =>
    calls.connect(topic, fn, { logger, ...options });
  return { calls, connect, logs, client };
}

export async function callsWithSkipping() {
  const env = await TestWorkflowEnvironment.createTimeSkipping();
  onTestFinished(() => env.teardown());
  return { ...callsOn(env.client), env };
}

/** A function that says how often it has been called. */
export function counter() {
  let count = 0;
  return () => ++count;
}
