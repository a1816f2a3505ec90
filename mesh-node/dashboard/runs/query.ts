import type { RunCount } from '../../http/types';
import { get } from '../lib/api';
import { equals, quote } from '../lib/query';
import { queryString } from '../lib/router';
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

/** A name and an operator. An id may have these too, so what follows must look like the rest of a condition. */
const CONDITION = new RegExp(
  String.raw`^(?:[\s(]|NOT\s)*(?:[\p{L}_][\p{L}\p{N}_.-]*|\x60[^\x60]+\x60)(?:${[
    String.raw`\s+[=<>!]`,
    String.raw`[=<>!]+(?:\s*['"]|\s+\S|-?[\d.]+(?:[\s)]|$)|(?:true|false)\b)`,
    String.raw`\s+(?:NOT\s+)?(?:STARTS_WITH\b|IN\s*\(|(?:BETWEEN|LIKE)\s+['"\d-])`,
    String.raw`\s+IS\s+(?:NOT\s+)?NULL\b`,
  ].join('|')})|^ORDER\s+BY\s`,
  'iu',
);
/** Fewer characters would match the run ids of strangers. Pages show eight. */
const RUN_ID_START = /^[\da-f]{8}[\da-f-]*$/i;
const QUOTED_OR_ORDER = /(["'`])(?:\\[^]|(?!\1)[^\\])*\1|\bORDER\s+BY\b/gi;

/** Reads the search box. Text that is no query is taken for the start of a workflow id, a type or a run id. */
export function readSearch(typed: string): { filter: string; order: string } {
  const text = typed.trim();
  if (text && !CONDITION.test(text)) {
    const tests = [`WorkflowId STARTS_WITH ${quote(text)}`, equals('WorkflowType', text)];
    if (RUN_ID_START.test(text)) tests.push(`RunId STARTS_WITH ${quote(text.toLowerCase())}`);
    return { filter: tests.join(' OR '), order: '' };
  }
  const at = [...typed.matchAll(QUOTED_OR_ORDER)].find(([, quoted]) => !quoted)?.index ?? typed.length;
  return { filter: typed.slice(0, at).trimEnd(), order: typed.slice(at) };
}

export function countRuns(query: string, signal: AbortSignal): Promise<RunCount> {
  return get(`workflow-count${queryString({ query })}`, signal);
}

export function withStatus(filter: string, status: Status | undefined): string {
  if (!status) return filter;
  const isOpen = status === 'PAUSED' || status === 'RUNNING';
  const tests = [filter && `(${filter})`, equals('ExecutionStatus', STATUS_WORDS[isOpen ? 'RUNNING' : status])];
  if (isOpen) tests.push(`Paused = ${status === 'PAUSED'}`);
  return tests.filter(Boolean).join(' AND ');
}
