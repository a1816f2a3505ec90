// The part of `jetmesh/agent` that bundled workflow code may import. It loads nothing of the AI SDK.
export { runAgent, type RunAgentOptions } from './loop';
export type { AgentUsage, ApprovalOptions } from './protocol';
export type { AgentInput, AgentResult, ApprovalAnswer, WorkflowTool } from './types';
