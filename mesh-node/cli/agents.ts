import type { WorkerPlugin } from '../../src/sdk/worker';
import { loadModule } from '../../src/payload/load-module';

export async function loadAgents(path: string): Promise<WorkerPlugin> {
  const { definitionOf } =
    require('../../src/libraries/agent/define') as typeof import('../../src/libraries/agent/define');
  const { agentPlugin } = require('../../src/libraries/agent') as typeof import('../../src/libraries/agent');
  const exports = await loadModule(path, '--agents');
  if (Object.values(exports).some(definitionOf)) return agentPlugin(exports);
  throw new Error(`${path} exports no agent by name. Export each, as in: export const support = defineAgent({ … })`);
}
