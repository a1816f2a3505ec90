import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

/** Runs a script of this folder in a fresh process, and gives the JSON on its last line. */
export function measureIn(script, options) {
  const output = execFileSync(
    process.execPath,
    [fileURLToPath(new URL(script, import.meta.url)), JSON.stringify(options)],
    {
      encoding: 'utf8',
      env: { ...process.env, DO_NOT_TRACK: '1', NODE_NO_WARNINGS: '1' },
      stdio: ['ignore', 'pipe', 'inherit'],
    },
  );
  return JSON.parse(output.trim().split('\n').at(-1));
}

/** For each figure of the rounds, its median, least and greatest value. */
export function summarize(rounds) {
  return Object.fromEntries(
    Object.keys(rounds[0]).flatMap((name) => {
      const values = rounds.map((round) => round[name]).sort((a, b) => a - b);
      if (!values.every(Number.isFinite)) return [];
      return [[name, { median: values[values.length >> 1], min: values[0], max: values.at(-1) }]];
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

/** A measured value beside its bound, which is `atLeast` or `atMost`. */
export function target(name, value, bound) {
  return { name, value, ...bound, met: value >= (bound.atLeast ?? -Infinity) && value <= (bound.atMost ?? Infinity) };
}

export function printTargets(targets) {
  const row = ({ name, value, atLeast, atMost, met }) => [
    name,
    round(value),
    atLeast ? `≥ ${atLeast}` : `≤ ${atMost}`,
    met ? 'met' : 'MISSED',
  ];
  printTable([['Target', 'Measured', 'Bound', ''], ...targets.map(row)]);
}
