// Durable agents on the AI SDK's models and tools. After the DurableAgent of Vercel's Workflow SDK.
export { type Agent, type AgentOptions, defineAgent, type ModelSettings } from './define';
export { agentPlugin } from './plugin';
export * from './workflow';
