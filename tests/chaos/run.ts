import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from 'jetmesh/client';
import { check, tally } from './checker';
import { deal, dice } from './dice';
import { appendTo, FILES, readEvidence } from './evidence';
import { exportHistories } from './export-histories';
import { FAULTS } from './faults';
import { AFTERMATH_MS } from './lookups';
import { buildRig, type Rig } from './rig';
import { holdThrottle, THROTTLES } from './throttles';
import { WORKLOADS } from './workloads';

/** Past this many unfinished customers, new ones wait. */
const MAX_IN_FLIGHT = 2_000;
/** With no fault under way, so long without a workflow ending means stuck. A wrongly suspected run waits a minute. */
const STUCK_MS = 90_000;
const FAULT_TIMEOUT_MS = 240_000;

export interface ChaosPlan {
  seed: number;
  /** In seconds. */
  duration: number;
  workflows: number;
  faults: number;
  throttles: number;
  only: string[];
  sync: boolean;
  partitions?: number;
}

class ChaosRun {
  readonly troubles: string[] = [];
  readonly injected: Record<string, number> = {};
  readonly workflowIds: string[] = [];
  readonly startMs = Date.now();
  private inFlight = 0;
  private finished = 0;
  private faultsUnderWay = 0;
  private movedAtMs = Date.now();
  private isOver = false;

  constructor(
    private readonly plan: ChaosPlan,
    private readonly rig: Rig,
    private readonly dir: string,
    private readonly say: (line: string) => void,
  ) {}

  /** Resolves when all is done, or nothing moves any more. */
  async play() {
    void this.injectFaults();
    void this.applyLoad();
    this.throttle().catch((error) => this.isOver || this.troubles.push(`A throttle failed: ${error}`));
    const { workflows, faults } = this.plan;
    for (let tick = 1; ; tick++) {
      await sleep(250);
      const injected = Object.values(this.injected).reduce((sum, count) => sum + count, 0);
      if (tick % 120 === 0) this.tell(`${this.finished} workflows done, ${this.inFlight} open, ${injected} faults`);
      if (this.troubles.length > 0 || (this.finished === workflows && injected === faults)) break;
      const isIdle = this.inFlight > 0 && this.faultsUnderWay === 0;
      if (Date.now() - this.movedAtMs > STUCK_MS && isIdle) break;
    }
    this.isOver = true;
  }

  private tell(line: string) {
    this.say(`${((Date.now() - this.startMs) / 1000).toFixed(1).padStart(6)} s  ${line}`);
  }

  private async until(share: number) {
    const waitMs = this.startMs + share * this.plan.duration * 1000 - Date.now();
    if (waitMs > 0) await sleep(waitMs);
  }

  private async applyLoad() {
    const { seed, workflows } = this.plan;
    const { clients, apps } = this.rig;
    const append = appendTo(join(this.dir, FILES.clients));
    for (const [index, name] of deal(WORKLOADS, workflows, dice(seed, 'workloads')).entries()) {
      await this.until((index + 1) / workflows);
      while (this.inFlight >= MAX_IN_FLIGHT && !this.isOver) await sleep(50);
      if (this.isOver) return;
      const workflowId = `${name}-${index}`;
      const note = (entry: any) => {
        if (this.isOver) return;
        if (entry.kind === 'asked') this.workflowIds.push(entry.workflowId);
        append({ atMs: Date.now(), workflowId, ...entry });
      };
      const [client, otherClient] = [index, index + 1].map((place) => clients[place % clients.length]);
      if (this.inFlight++ === 0) this.movedAtMs = Date.now();
      void WORKLOADS[name]
        .run({ client, otherClient, app: apps[index % apps.length], workflowId, note, dice: dice(seed, workflowId) })
        .catch((error) => note({ kind: 'error', message: `${error.name}: ${error.message}` }))
        .then(() => {
          this.inFlight--;
          this.finished++;
          this.movedAtMs = Date.now();
        });
    }
  }

  /** One at a time, whatever faults are under way. Those that are not reached by the end are left out. */
  private async throttle() {
    const { seed, throttles } = this.plan;
    const append = appendTo(join(this.dir, FILES.throttles));
    for (const [number, name] of deal(THROTTLES, throttles, dice(seed, 'throttles')).entries()) {
      await this.until((number + 0.5) / throttles);
      if (this.isOver) return;
      const own = dice(seed, `throttle ${number}`);
      await holdThrottle(own.pick(this.rig.clients), name, own, append);
    }
  }

  private async injectFaults() {
    const { rig, plan } = this;
    const append = appendTo(join(this.dir, FILES.faults));
    const kinds = Object.fromEntries(plan.only.map((name) => [name, FAULTS[name]]));
    const turns = new Map<string, Promise<void>>();
    let latestAlone: Promise<void> | undefined;
    for (const [number, name] of deal(kinds, plan.faults, dice(plan.seed, 'faults')).entries()) {
      await this.until((number + 1) / (plan.faults + 1));
      const { target, isAlone, inject } = FAULTS[name];
      const own = dice(plan.seed, `fault ${number}`);
      const index = own.between(0, (target === 'node' ? rig.nodes : rig.links).length - 1);
      // A node and its link take turns too, since a node that cannot connect does not start.
      const key =
        target === 'servers' || target === 'scheduler'
          ? target
          : `${index < rig.nodes.length ? 'node' : 'client'} ${index}`;
      const act = async () => {
        if (this.isOver) return;
        const fromMs = Date.now();
        this.tell(`${name} (${key})`);
        this.faultsUnderWay++;
        const overdue = setTimeout(() => this.troubles.push(`${name} (${key}) never ended`), FAULT_TIMEOUT_MS);
        try {
          await inject(rig, own, index);
          if (target === 'servers') await rig.cluster.healthy();
        } catch (error) {
          this.troubles.push(`${name} (${key}): ${(error as Error).message}`);
        }
        clearTimeout(overdue);
        this.faultsUnderWay--;
        this.movedAtMs = Date.now();
        this.injected[name] = (this.injected[name] ?? 0) + 1;
        append({ name, target: key, fromMs, toMs: Date.now() });
      };
      const mayBegin = isAlone
        ? Promise.all(turns.values()).then(() => sleep(AFTERMATH_MS))
        : Promise.all([turns.get(key), latestAlone]);
      turns.set(key, mayBegin.then(act));
      if (isAlone) latestAlone = turns.get(key);
    }
  }
}

export async function runChaos(plan: ChaosPlan, dir: string, say: (line: string) => void) {
  let run: ChaosRun;
  const rig = await buildRig(dir, plan, (message) => run.troubles.push(message));
  let seconds: number;
  try {
    run = new ChaosRun(plan, rig, dir, say);
    await run.play();
    seconds = Math.round((Date.now() - run.startMs) / 1000);
    const reader = new Client({ address: rig.cluster.addresses });
    await exportHistories(reader, run.workflowIds, appendTo(join(dir, FILES.histories)));
    await reader.connection.close();
  } finally {
    await rig.stop();
  }
  const evidence = await readEvidence(dir);
  const violations = [...run.troubles.map((detail) => ({ rule: 'rigStaysUp', detail })), ...check(evidence)];
  return { seconds, faults: run.injected, ...tally(evidence), violations };
}
