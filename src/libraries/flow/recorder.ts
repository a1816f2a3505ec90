import { type ActivityOptions, emit, log, scheduleActivity, workflowInfo } from '../../sdk/workflow';
import { isFailure, summarize } from './failures';
import {
  type Answers,
  DEFAULT_ATTEMPTS,
  DEFAULT_TIMEOUT,
  eventTopic,
  type Plan,
  type PlanNode,
  type Role,
  roleType,
} from './plan';
import type { FlowEvent } from './types';

export interface NodeProgress {
  state: 'running' | 'completed' | 'failed' | 'abandoned';
  error?: string;
}

const ROLE_OPTIONS: ActivityOptions = {
  startToCloseTimeout: DEFAULT_TIMEOUT,
  retry: { maximumAttempts: DEFAULT_ATTEMPTS },
};

/** Calls the user's functions as activities for one run, keeps their answers, and emits the flow's events. */
export class Recorder {
  readonly progress = new Map<string, NodeProgress>();
  private readonly known: Map<string, unknown>;

  constructor(
    private readonly flow: string,
    answers: Answers = [],
  ) {
    this.known = new Map(answers);
  }

  answers(): Answers {
    return [...this.known];
  }

  recall<T>(what: string, node: PlanNode): T | undefined {
    return this.known.get(`${what}:${node.name}`) as T | undefined;
  }

  keep<T>(what: string, node: PlanNode, answer: T): T {
    this.known.set(`${what}:${node.name}`, answer);
    return answer;
  }

  /** Calls `ask` only if no answer is known, from this run or from the failed run that it resumes. */
  async once<T>(what: string, node: PlanNode, ask: () => Promise<T>): Promise<T> {
    return this.recall<T>(what, node) ?? this.keep(what, node, await ask());
  }

  call<T>(owner: Plan | PlanNode, role: Role, args: unknown[], options: ActivityOptions = ROLE_OPTIONS): Promise<T> {
    const type = roleType(this.flow, 'kind' in owner ? owner.name : undefined, role);
    return scheduleActivity(type, args, { ...options, activityId: type, deadLetter: false });
  }

  /** Runs a callback if the flow has it. A failure is logged, and does not affect the flow. */
  async callBack(owner: Plan | PlanNode, role: Role, args: unknown[]): Promise<void> {
    if (owner.roles.includes(role)) await this.callOrLog(owner, role, args);
  }

  async callOrLog(owner: Plan | PlanNode, role: Role, args: unknown[]): Promise<unknown> {
    try {
      return await this.call(owner, role, args);
    } catch (error) {
      if (!isFailure(error)) throw error;
      const step = 'kind' in owner ? owner.name : undefined;
      log.error(`${role} of a flow failed: ${summarize(error).message}`, { flow: this.flow, step });
      return undefined;
    }
  }

  announce(event: Omit<FlowEvent, 'flow' | 'workflowId'>): void {
    emit(eventTopic(this.flow, event.type), { ...event, flow: this.flow, workflowId: workflowInfo().workflowId });
  }
}
