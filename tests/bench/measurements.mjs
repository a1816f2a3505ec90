// What can be measured. A measurement is a script of this folder with its options, and what it `needs` to be installed.
// One that has a `table` is printed as a `row` of it.
import { fileURLToPath } from 'node:url';

const WITH_LIBRARIES = fileURLToPath(new URL('libraries-workflows.mjs', import.meta.url));

export const EAGER = 'jetmesh';
export const QUEUED = 'jetmesh, queued';
export const LOCAL = 'jetmesh, local';
export const FLOOR = 'floor';
export const DBOS_QUEUE = 'DBOS 5.3, queue';
export const DBOS_DIRECT = 'DBOS 5.3, direct';
export const TEMPORAL = ['Temporal dev server', 'Temporal dev server, local'];

export const ENGINES = {
  [EAGER]: { engine: 'jetmesh' },
  [QUEUED]: { engine: 'jetmesh', mode: 'queued' },
  [LOCAL]: { engine: 'jetmesh', mode: 'local' },
  [FLOOR]: { engine: 'floor' },
  [DBOS_QUEUE]: { engine: 'dbos', mode: 'queue', needs: 'postgres' },
  [DBOS_DIRECT]: { engine: 'dbos', mode: 'direct', needs: 'postgres' },
  'HotMesh 0.3.32': { engine: 'hotmesh', needs: 'postgres' },
  [TEMPORAL[0]]: { engine: 'temporal', needs: 'temporal' },
  [TEMPORAL[1]]: { engine: 'temporal', mode: 'local', needs: 'temporal' },
};

function inTable(table, row, { needs, ...options }) {
  return { label: `${table}: ${row}`, table, row, needs, script: 'measure.mjs', options };
}

export const syncOff = (engine) => inTable('Sync off', engine, { ...ENGINES[engine], sync: false });
export const syncOn = (engine) => inTable('Sync on', engine, { ...ENGINES[engine], sync: true });
export const clustered = (engine) => inTable('Three replicas', engine, { ...ENGINES[engine], cluster: true });

const withCode = (row, engine, options) => inTable('Workflow code', row, { ...ENGINES[engine], ...options });
export const CODE = {
  oneFile: withCode('One file', EAGER),
  libraries: withCode('zod, lodash and luxon', EAGER, { workflowsPath: WITH_LIBRARIES }),
  manyFiles: withCode('200 files', EAGER, { files: 200 }),
  dbos: withCode(`${DBOS_DIRECT}, with the libraries`, DBOS_DIRECT, { libraries: true }),
  waiting: { label: 'waiting', script: 'waiting.mjs', options: { workflowsPath: WITH_LIBRARIES } },
};

export const scenario = (name, script = 'scenarios.mjs') => ({ label: name, script, options: { scenario: name } });
export const ofGraphs = (name) => scenario(name, 'graph-scenarios.mjs');
export const ownScript = (name) => scenario(name, `${name}.mjs`);

/** The same measurement, of the package as it was at a commit. */
export const atCommit = (measurement, commit) => ({
  ...measurement,
  label: `${measurement.label} at ${commit}`,
  commit,
});

/** Turns pairs of a measurement and a figure into the measurements to take, each once, with all its `figures`. */
export function plan(wanted) {
  const byLabel = new Map();
  for (const [measurement, figure] of wanted) {
    const figures = new Set(byLabel.get(measurement.label)?.figures).add(figure);
    byLabel.set(measurement.label, { ...measurement, figures: [...figures] });
  }
  return [...byLabel.values()];
}
