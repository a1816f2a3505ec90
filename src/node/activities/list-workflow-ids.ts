import { ValueError } from '../../base/errors';
import { ApplicationFailure } from '../../model/failures';
import { InvalidQueryError } from '../../search/tokens';
import type { AttemptContext } from './context';
import type { ActivityHost } from './host';

const MAX_IDS = 10_000;

export async function listWorkflowIds(host: ActivityHost, _context: AttemptContext, query: string): Promise<string[]> {
  const ids = new Set<string>();
  try {
    for await (const { workflowId } of host.client().workflow.list({ query })) {
      if (ids.add(workflowId).size > MAX_IDS) throw new ValueError(`The query finds over ${MAX_IDS} ids. Narrow it.`);
    }
  } catch (error) {
    const isFinal = error instanceof InvalidQueryError || error instanceof ValueError || error instanceof TypeError;
    throw isFinal ? ApplicationFailure.nonRetryable(error.message, error.name) : error;
  }
  return [...ids];
}
