import { builtInStep } from './built-in-step';

/**
 * The ids of the workflows that match a query, as `client.workflow.list` finds them just now. The answer is recorded.
 * It fails for a malformed query, and for more than 10,000 ids.
 */
export function listWorkflowIds(query: string): Promise<string[]> {
  return builtInStep('listWorkflowIds', query);
}
