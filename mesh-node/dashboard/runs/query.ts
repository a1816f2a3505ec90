import { equals, quote } from '../lib/query';
import type { Status } from '../ui/status';

/** Each status as the query language spells it. */
export const STATUS_WORDS: Record<Exclude<Status, 'PAUSED'>, string> = {
  RUNNING: 'Running',
  COMPLETED: 'Completed',
  FAILED: 'Failed',
  TIMED_OUT: 'TimedOut',
  CANCELLED: 'Canceled',
  TERMINATED: 'Terminated',
  CONTINUED_AS_NEW: 'ContinuedAsNew',
};

const IS_QUERY = /[=<>]|\s(STARTS_WITH|BETWEEN|IS)\s|\sIN\s*\(|\bORDER\s+BY\b/i;
const QUOTED_OR_ORDER = /(["'`])(?:\\[^]|(?!\1)[^\\])*\1|\bORDER\s+BY\b/gi;

/** Reads the search box. Text that is no query is taken for the start of a workflow id, a type or a run id. */
export function readSearch(typed: string): { filter: string; order: string } {
  const text = typed.trim();
  if (text && !IS_QUERY.test(text)) {
    return {
      filter: `WorkflowId STARTS_WITH ${quote(text)} OR ${equals('WorkflowType', text)} OR ${equals('RunId', text)}`,
      order: '',
    };
  }
  const at = [...typed.matchAll(QUOTED_OR_ORDER)].find(([, quoted]) => !quoted)?.index ?? typed.length;
  return { filter: typed.slice(0, at).trimEnd(), order: typed.slice(at) };
}

export function withStatus(filter: string, status: Status | 'OPEN' | undefined): string {
  if (!status) return filter;
  const isOpen = status === 'OPEN' || status === 'PAUSED' || status === 'RUNNING';
  const tests = [filter && `(${filter})`, equals('ExecutionStatus', STATUS_WORDS[isOpen ? 'RUNNING' : status])];
  if (isOpen && status !== 'OPEN') tests.push(`Paused = ${status === 'PAUSED'}`);
  return tests.filter(Boolean).join(' AND ');
}
