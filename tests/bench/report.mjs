const SPEED = {
  perSecond: 'Workflows/s',
  p50Ms: 'p50 ms',
  p99Ms: 'p99 ms',
  steadyPerSecond: 'Half rate, /s',
  steadyP99Ms: 'p99 ms at half rate',
  sequentialMs: '1,000 in a row, ms',
  fanOutMs: '1,000 at once, ms',
};
const COST = {
  nodeCpuUsPerStep: 'Node CPU µs/step',
  serverCpuUsPerStep: 'Server CPU µs/step',
  messagesPerStep: 'Messages/step',
  bytesPerStep: 'Bytes/step',
  bytesPerStepOf100: 'Bytes/step of 100',
  peakMb: 'Peak MB',
};
/** The titles of an engine's figures. */
export const COLUMNS = { ...SPEED, ...COST };

/** For each figure of the rounds, its median, least and greatest value. */
export function summarize(rounds) {
  return Object.fromEntries(
    Object.keys(rounds[0]).flatMap((name) => {
      const values = rounds.map((round) => round[name]).sort((a, b) => a - b);
      if (!values.every(Number.isFinite)) return [];
      const median = (values[(values.length - 1) >> 1] + values[values.length >> 1]) / 2;
      return [[name, { median, min: values[0], max: values.at(-1) }]];
    }),
  );
}

export function round(value) {
  return value.toLocaleString('en', value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
}

export function withSpread(figure) {
  if (!figure) return '-';
  return figure.min === figure.max
    ? round(figure.median)
    : `${round(figure.median)} (${round(figure.min)}–${round(figure.max)})`;
}

/** Prints Markdown, so that a table can go into the docs as it is. */
export function printTable(rows) {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  const line = (cells) => `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`;
  console.log(
    ['', line(rows[0]), line(widths.map((width) => '-'.repeat(width))), ...rows.slice(1).map(line)].join('\n'),
  );
}

/** Prints what was measured: engines as the rows of their tables, and anything else figure by figure. */
export function printFigures(measurements, figures) {
  for (const titles of [SPEED, COST]) {
    for (const table of new Set(measurements.flatMap((measurement) => measurement.table ?? []))) {
      const engines = measurements.filter((measurement) => measurement.table === table);
      const names = Object.keys(titles).filter((name) => engines.some(({ label }) => figures[label][name]));
      const cells = ({ row, label }) => [row, ...names.map((name) => withSpread(figures[label][name]))];
      if (names.length > 0) printTable([[table, ...names.map((name) => titles[name])], ...engines.map(cells)]);
    }
  }
  const rows = measurements
    .filter(({ table }) => !table)
    .flatMap(({ label }) => Object.entries(figures[label]).map(([name, figure]) => [label, name, withSpread(figure)]));
  if (rows.length > 0) printTable([['Scenario', 'Figure', 'Value'], ...rows]);
}

export function printTargets(targets) {
  const row = ({ name, value, atLeast, atMost, met }) => [
    name,
    value === undefined ? '-' : round(value),
    atLeast ? `≥ ${round(atLeast)}` : `≤ ${round(atMost)}`,
    value === undefined ? 'not measured' : met ? 'met' : 'MISSED',
  ];
  printTable([['Target', 'Measured', 'Bound', ''], ...targets.map(row)]);
}
