import type { ActivityOptions } from '../../sdk/common';
import type { ChildWorkflowOptions } from '../../sdk/workflow';

/**
 * A flow's shape, with none of its code. A run records it first and then follows the record, so no edit of the flow
 * can break its replay. It is a stored format.
 */
export interface Plan {
  format: 1;
  flow: string;
  roles: Role[];
  nodes: PlanNode[];
}

/** A function, other than a step's own, that runs as an activity. */
export type Role =
  'test' | 'input' | 'merge' | 'fallback' | 'onError' | 'onStart' | 'onComplete' | 'onFailure' | 'onCancel';

export type PlanNode = { name: string; roles: Role[] } & (
  | { kind: 'step'; activityType: string; options: ActivityOptions }
  | { kind: 'child'; flow: string; options: ChildWorkflowOptions }
  | { kind: 'parallel'; branches: { name: string; nodes: PlanNode[] }[] }
  | { kind: 'when'; yes: PlanNode[]; no: PlanNode[] }
);

export type NodeOf<Kind extends PlanNode['kind']> = Extract<PlanNode, { kind: Kind }>;

/** The results that a run has recorded, by role and name. A resumed run is given them, and skips those calls. */
export type Answers = [key: string, answer: unknown][];

/** The second argument of a flow's workflow, which only a parent flow and a dead letter give. */
export interface RunOptions {
  answers?: Answers;
  /**
   * A failed child files no dead letter. It passes its answers to the parent in its failure, and the parent files one.
   */
  isChild?: true;
}

export const DEFAULT_TIMEOUT = '1 minute';
export const DEFAULT_ATTEMPTS = 3;

/** The activity id of a step, and its type unless it is a defined activity. */
export function stepId(flow: string, step: string): string {
  return `${flow}.${step}`;
}

export function roleType(flow: string, step: string | undefined, role: Role): string {
  return `${step === undefined ? flow : stepId(flow, step)}:${role}`;
}

export function eventTopic(flow: string, type: string): string {
  return `flow.${flow}.${type}`;
}
