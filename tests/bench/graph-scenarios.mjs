// Measures one scenario of graphs, in a process of its own. Its argument and its output are JSON.
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { Client, Connection } from 'jetmesh';
import { GraphApp } from 'jetmesh/graph';
import { runner, startWorker } from './engines/jetmesh.mjs';
import { cpuMsOf, ownCpuMs, startNats } from './servers.mjs';
import { throughput } from './workloads.mjs';

const FIFTHS = 5;
const HOUR_MS = 3_600_000;

const MANIFEST = `app:
  id: bench
  version: '1'
  graphs:
    - subscribes: echoes
      activities:
        start: { type: trigger, stats: { id: '{$self.input.data.id}' } }
        a: { type: worker, topic: first, input: { maps: { payload: '{start.output.data.payload}' } } }
        b: { type: worker, topic: second, input: { maps: { payload: '{a.output.data.payload}' } } }
        c:
          type: worker
          topic: third
          input: { maps: { payload: '{b.output.data.payload}' } }
          job: { maps: { payload: '{$self.output.data.payload}' } }
      transitions: { start: [{ to: a }], a: [{ to: b }], b: [{ to: c }] }
    - subscribes: cycle
      activities:
        start: { type: trigger }
        top: { type: hook, output: { maps: { turn: 1 } } }
        work:
          type: worker
          topic: turn
          input: { maps: { turn: '{top.output.data.turn}' } }
          job: { maps: { turns: '{top.output.data.turn}' } }
        next:
          type: cycle
          ancestor: top
          input: { maps: { turn: { '@pipe': [['{top.output.data.turn}', 1], ['{@math.add}']] } } }
      transitions:
        start: [{ to: top }]
        top: [{ to: work }]
        work: [{ to: next, conditions: { match: [{ expected: true, actual: '{work.output.data.more}' }] } }]`;

async function connect() {
  const { address, pid } = await startNats(false);
  const connection = await Connection.connect({ address });
  return { connection, client: new Client({ connection }), serverPid: pid };
}

async function deploy(client, workers) {
  const app = await GraphApp.init({ appId: 'bench', client, workers });
  await app.deploy(MANIFEST);
  await app.activate('1');
  return app;
}

/** Three workers in a row, each on a topic of its own. */
async function graph({ seconds, warmUp }) {
  const { client, serverPid } = await connect();
  const callback = async ({ data }) => ({ data });
  const app = await deploy(
    client,
    ['first', 'second', 'third'].map((topic) => ({ topic, callback })),
  );
  const run = async ({ id, payload }) => (await app.pubsub('echoes', { id, payload }, undefined, HOUR_MS)).data.payload;
  return throughput({ run, serverPid }, { seconds, warmUp, inFlight: 256 });
}

/** The same three steps as a workflow in code, at the defaults. */
async function code({ seconds, warmUp }) {
  const { connection, client, serverPid } = await connect();
  await startWorker({ connection });
  return throughput({ run: runner(client), serverPid }, { seconds, warmUp, inFlight: 256 });
}

/** A cycle that calls a worker at every turn: its last fifth beside its second, since the first warms up. */
async function cycle({ turns }) {
  setFlagsFromString('--expose-gc');
  const collectGarbage = runInNewContext('gc');
  const { client, serverPid } = await connect();
  const samples = [];
  const callback = ({ data: { turn } }) => {
    if (turn % Math.floor(turns / FIFTHS) === 0) {
      collectGarbage();
      const { heapUsed, external } = process.memoryUsage();
      samples.push({ mb: (heapUsed + external) / 2 ** 20, cpuMs: ownCpuMs() + cpuMsOf(serverPid) });
    }
    return { data: { more: turn < turns } };
  };
  const app = await deploy(client, [{ topic: 'turn', callback }]);
  const { data } = await app.pubsub('cycle', {}, undefined, HOUR_MS);
  if (data.turns !== turns) throw new Error(`Expected ${turns} turns, but got ${data.turns}`);
  const usPerTurn = (fifth) => (1_000 * FIFTHS * (samples[fifth].cpuMs - samples[fifth - 1].cpuMs)) / turns;
  return {
    earlyCpuUsPerTurn: usPerTurn(1),
    lateCpuUsPerTurn: usPerTurn(4),
    earlyMb: samples[1].mb,
    lateMb: samples[4].mb,
  };
}

const options = JSON.parse(process.argv[2]);
console.log(JSON.stringify(await { graph, code, cycle }[options.scenario](options)));
process.exit(0);
