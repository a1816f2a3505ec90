// Pipelines of plain functions, with no replay rules to learn. After cadence-orchestration and Endura.
export { flow } from './builder';
export { conditions, type Readiness, type RunCondition } from './conditions';
export { flowPlugin } from './plugin';
export type {
  ChildOptions,
  ErrorDecision,
  Flow,
  FlowError,
  FlowEvent,
  FlowOptions,
  FlowStartOptions,
  StepOptions,
  Steps,
} from './types';
