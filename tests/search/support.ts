import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Client } from 'jetmesh';
import { all } from '../support/lists';

export async function idsOf(client: Client, query?: string, pageSize?: number) {
  return (await all(client.workflow.list({ query, pageSize }))).map(({ workflowId }) => workflowId);
}

export function filesHold(folder: string, text: string) {
  return readdirSync(folder).some((name) => readFileSync(join(folder, name)).includes(text));
}
