import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder } from './servers.mjs';

/** Writes a folder of workflow code. Each file but the first has the activities, messages, constants and class that one might. */
export function writeApplication(files) {
  const folder = scratchFolder();
  const lines = [`export { echoes } from ${JSON.stringify(join(import.meta.dirname, 'workflows.mjs'))};`];
  for (let index = 1; index < files; index++) {
    const source = `
      import { condition, defineQuery, defineSignal, proxyActivities, setHandler } from 'jetmesh/workflow';
      const { charge, ship } = proxyActivities({ startToCloseTimeout: '1 minute', retry: { maximumAttempts: 3 } });
      const approve = defineSignal('approve${index}');
      const status = defineQuery('status${index}');
      const limits = new Map([['small', ${index}], ['large', ${index * 100}]]);
      class Order { approved = false; constructor(size) { this.limit = limits.get(size); } }
      export async function order${index}(size) {
        const order = new Order(size);
        setHandler(approve, () => void (order.approved = true));
        setHandler(status, () => order.approved);
        await condition(() => order.approved);
        return ship(await charge(order.limit));
      }`;
    writeFileSync(join(folder, `order${index}.mjs`), source);
    lines.push(`export * from './order${index}.mjs';`);
  }
  writeFileSync(join(folder, 'index.js'), lines.join('\n'));
  return folder;
}
