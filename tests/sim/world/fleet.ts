import { Client, Connection, ServiceError } from '../../../src/sdk/client';
import { GraphApp } from '../../../src/libraries/graph';
import { type Logger, loggerFrom } from '../../../src/base/logger';
import { StoreError } from '../../../src/storage/store';
import { Worker } from '../../../src/sdk/worker';
import { APP_ID, POST_TOPIC } from '../../chaos/manifest';
import { activitiesFor, graphWorkerFor } from '../workload/activities';
import { workflowsFor } from '../workload/program';
import { SimProcess } from './process';
import type { World } from './world';

export interface SimNode {
  process: SimProcess;
  taskQueue: string;
  /** It has all the code, and none of it has a bug. */
  isSound: boolean;
  hasBugs: boolean;
  isLeaving: boolean;
  /** Once they have been created. The first is the one that runs workflows. */
  workers: Worker[];
}

export interface SimClient {
  process: SimProcess;
  client: Client;
}

/** The processes of a world: real workers and real clients. */
export class Fleet {
  /** While set, nothing is started. */
  isGrounded = false;
  private readonly allNodes: SimNode[] = [];
  private readonly allClients: SimClient[] = [];

  constructor(private readonly world: World) {}

  get nodes(): SimNode[] {
    return this.allNodes.filter(({ process }) => !process.isDead);
  }

  get clients(): SimClient[] {
    return this.allClients.filter(({ process }) => !process.isDead);
  }

  get processes(): SimProcess[] {
    return [...this.nodes, ...this.clients].map(({ process }) => process);
  }

  get taskQueues(): string[] {
    const { taskQueues, hasGraphs } = this.world.config;
    return hasGraphs ? [...taskQueues, APP_ID] : taskQueues;
  }

  addClient(): SimClient {
    const process = new SimProcess(this.world, `client${this.allClients.length + 1}`);
    const client = new Client({ connection: new Connection(process), identity: process.name });
    this.allClients.push({ process, client });
    return { process, client };
  }

  addNode(taskQueue: string): void {
    const { world } = this;
    const { dice, config, isHealed } = world;
    const process = new SimProcess(world, `node${this.allNodes.length + 1}`);
    const isPlain = isHealed || taskQueue === APP_ID;
    const hasBugs = !isPlain && config.hasBugs && dice.chance(0.7);
    const lacks = !isPlain && config.hasPartialNodes ? dice.pick(['', 'activities', 'workflows', 'a type']) : '';
    const node: SimNode = { process, taskQueue, hasBugs, isSound: !hasBugs && !lacks, isLeaving: false, workers: [] };
    this.allNodes.push(node);
    world.trace.add(process.name, `joins ${taskQueue}: ${JSON.stringify({ hasBugs, lacks, skewMs: process.skewMs })}`);
    (taskQueue === APP_ID ? this.serveGraphs(node) : this.serve(node, lacks)).then(
      () => process.kill(),
      (error: Error) => {
        process.kill();
        // A node that cannot reach the store as it starts gives up, and its supervisor starts another.
        if (node.workers.length === 0 && (error instanceof ServiceError || error instanceof StoreError))
          this.addNode(taskQueue);
        else if (!node.isLeaving) world.fail('G8 A bug pauses a run', `${process.name} went down: ${error.message}`);
      },
    );
  }

  shutDown(node: SimNode): void {
    node.isLeaving = true;
    node.process.enter(() => {
      for (const worker of node.workers) if (worker.getState() === 'RUNNING') worker.shutdown();
    });
  }

  /** Starts what the configuration has and the world lacks. */
  replenish(counts: (node: SimNode) => boolean = () => true, wanted = this.world.config.nodes): void {
    if (this.isGrounded) return;
    const { clients } = this.world.config;
    for (const taskQueue of this.taskQueues) {
      const serving = this.nodes.filter((node) => node.taskQueue === taskQueue && !node.isLeaving && counts(node));
      for (let count = serving.length; count < wanted; count++) this.addNode(taskQueue);
    }
    while (this.clients.length < clients) this.addClient();
  }

  private async serve(node: SimNode, lacks: string): Promise<void> {
    const { world } = this;
    const { dice } = world;
    const { process, taskQueue } = node;
    const { rareProgram, billing, ...common } = workflowsFor(node.hasBugs);
    const worker = await Worker.create({
      connection: new Connection(process),
      identity: process.name,
      taskQueue,
      workflows: lacks === 'workflows' ? undefined : lacks === 'a type' ? common : { ...common, rareProgram, billing },
      activities: activitiesFor(process),
      enableNonLocalActivities: lacks !== 'activities',
      maxConcurrentActivityTaskExecutions: dice.pick([1, 2, 100]),
      maxCachedWorkflows: dice.pick([0, 1, 1_000]),
      shutdownGraceTime: dice.pick([0, 500]),
      logger: this.loggerOf(node),
    });
    node.workers = [worker];
    if (!node.isLeaving) await worker.run();
  }

  private async serveGraphs(node: SimNode): Promise<void> {
    const { process } = node;
    const app = await GraphApp.init({
      appId: APP_ID,
      client: new Client({ connection: new Connection(process), identity: process.name }),
      workers: [{ topic: POST_TOPIC, callback: graphWorkerFor(process) }],
      workerOptions: { maxCachedWorkflows: this.world.dice.pick([0, 1_000]), logger: this.loggerOf(node) },
    });
    node.workers = [...app['running'].keys()];
    await (node.isLeaving ? app.stop() : Promise.all(app['running'].values()));
  }

  private loggerOf(node: SimNode): Logger {
    const { world } = this;
    return loggerFrom((level, message) => {
      if (level === 'DEBUG' || node.process.isDead) return;
      world.trace.add(node.process.name, `logs ${level}: ${message}`);
      if (/were repaired|purged or deleted|left timers overdue|scheduler of NATS has/.test(message))
        world.noteMending(message);
      if (level === 'ERROR') world.check('onErrorLog', { node, message });
    });
  }
}
