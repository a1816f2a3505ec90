import { join } from 'node:path';
import { Client, Connection } from 'jetmesh/client';
import { GraphApp } from 'jetmesh/graph';
import { bundleWorkflowCode } from 'jetmesh/worker';
import { writeFileSync } from 'node:fs';
import { startCluster } from '../support/cluster';
import { type NodeProcess, startNode } from '../support/node-process';
import { startProxy } from '../support/proxy';
import { TASK_QUEUE } from './customer';
import { FILES } from './evidence';
import { APP_ID, MANIFEST } from './manifest';

const NODES = 3;
const CLIENTS = 2;

export type Rig = Awaited<ReturnType<typeof buildRig>>;

/**
 * Three servers, and nodes and clients that each reach them through proxies of their own. The servers advertise no
 * addresses, or a connection that was cut would be made again around its proxy.
 */
export async function buildRig(
  dir: string,
  { sync, partitions }: { sync: boolean; partitions?: number },
  onTrouble: (message: string) => void,
) {
  const cluster = await startCluster({
    advertise: false,
    proxied: true,
    parentDir: dir,
    jetstream: sync ? 'sync_interval: always' : '',
  });
  const links = await Promise.all(
    Array.from({ length: NODES + CLIENTS }, () => Promise.all(cluster.servers.map(({ port }) => startProxy(port)))),
  );
  const addresses = links.map((proxies) => proxies.map(({ address }) => address));
  const codePath = join(dir, 'workflow-bundle.js');
  writeFileSync(codePath, (await bundleWorkflowCode({ workflowsPath: join(__dirname, 'workflows.js') })).code);

  const nodes: NodeProcess[] = [];
  const doomed = new Set<NodeProcess>();
  async function launchNode(index: number) {
    const options = { address: addresses[index], taskQueue: TASK_QUEUE, workflowBundle: { codePath } };
    const plan = {
      options: { ...options, namespaceOptions: { partitions } },
      activityLog: join(dir, FILES.activities),
    };
    const node = (nodes[index] = await startNode(__dirname, plan, join(dir, `node-${index}.log`)));
    void node.exited.then((status) => doomed.has(node) || onTrouble(`Node ${index} exited by itself with ${status}`));
  }
  async function endNode(index: number, signal: NodeJS.Signals) {
    doomed.add(nodes[index]);
    const status = await nodes[index].kill(signal);
    if (signal === 'SIGTERM' && status !== 0) onTrouble(`Node ${index} ended its shutdown with ${status}`);
  }
  await Promise.all(Array.from({ length: NODES }, (_, index) => launchNode(index)));

  const connections = await Promise.all(addresses.slice(NODES).map((address) => Connection.connect({ address })));
  const clients = connections.map((connection) => new Client({ connection }));
  const apps = await Promise.all(clients.map((client) => GraphApp.init({ appId: APP_ID, client, engine: false })));
  await apps[0].deploy(MANIFEST);
  await apps[0].activate('1');
  return {
    cluster,
    /** The nodes' proxies, and then the clients'. */
    links,
    nodes,
    launchNode,
    endNode,
    clients,
    apps,
    /** Leaves the servers' data and logs where they are. */
    async stop() {
      await Promise.all(nodes.map((_, index) => endNode(index, 'SIGKILL')));
      for (const proxy of links.flat()) proxy.stop();
      cluster.routes!.stop();
      await Promise.all([...cluster.servers.map((server) => server.kill()), ...connections.map((one) => one.close())]);
    },
  };
}
