import type { Moment } from '../world/ledger';
import type { SimProcess } from '../world/process';
import type { World } from '../world/world';
import type { JobOrder } from './graphs';

/** One call that a client made, and what it was told. */
export interface Request {
  kind: string;
  workflowId: string;
  /** Unique, and carried by whatever the call stores. */
  label: string;
  sender: SimProcess;
  made: Moment;
  /** It may wait for as long as the run does. */
  waitsForRun?: boolean;
  /** A start that is content with an open run. */
  mayJoin?: boolean;
  runId?: string;
  /** For a message to a hook, whose token stands in `workflowId`. */
  keepUntilMs?: number;
  /** For a graph's job. */
  order?: JobOrder;
  /** `unknown` is for a call that failed in a way that leaves its effect open. `failed` tells of the run's own failure. */
  outcome?: 'acknowledged' | 'failed' | 'refused' | 'unknown';
  value?: any;
  error?: Error;
}

const OUTCOMES: Record<string, Request['outcome']> = {
  ServiceError: 'unknown',
  WorkflowExecutionAlreadyStartedError: 'refused',
  WorkflowNotFoundError: 'refused',
  HookNotFoundError: 'refused',
  TaskQueueNotFoundError: 'refused',
  ValueError: 'refused',
  QueryNotRegisteredError: 'refused',
  WorkflowFailedError: 'failed',
  WorkflowUpdateFailedError: 'failed',
};

/** Makes a call, enters it in the books, and has the checks look at its answer. Never rejects. */
export async function track(
  world: World,
  asked: Omit<Request, 'made' | 'label'> & { label?: string },
  call: (label: string) => Promise<unknown>,
): Promise<Request> {
  const request: Request = { label: world.label(asked.kind), ...asked, made: world.ledger.moment };
  const { sender, kind, label, workflowId } = request;
  world.requests.push(request);
  world.trace.add(sender.name, `CALLS ${kind} ${label} on "${workflowId}"`);
  try {
    request.value = await call(label);
    request.outcome = 'acknowledged';
  } catch (error) {
    request.error = error as Error;
    request.outcome = OUTCOMES[request.error.name];
    if (!request.outcome) world.fail('simulator', `${kind} ${label} threw what no caller expects: ${error}`);
  }
  world.trace.add(sender.name, `HEARS ${label} is ${request.outcome} ${request.error?.message ?? ''}`);
  world.check('onAnswer', request);
  return request;
}
