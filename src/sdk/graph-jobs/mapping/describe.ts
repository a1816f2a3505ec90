import { isCall, isExpression, isPipe } from './compile';

/** A mapping on one line, with a pipe as nested calls: `number.gt(order.output.data.total, 100)`. */
export function describeMapping(mapping: unknown): string {
  if (isExpression(mapping)) return mapping.slice(1, -1);
  if (isPipe(mapping)) return describePipe(mapping['@pipe']);
  if (typeof mapping === 'object' && mapping !== null) return Array.isArray(mapping) ? '[…]' : '{…}';
  return String(JSON.stringify(mapping));
}

/** Each row's function takes the values of the row before it, and a series of pipes makes one row. */
function describePipe(rows: unknown): string {
  let values: string[] = [];
  let wasPipe = false;
  for (const row of Array.isArray(rows) ? (rows as unknown[]) : []) {
    const call = (name: string): string => `${name}(${values.join(', ')})`;
    if (isPipe(row)) values = [...(wasPipe ? values : []), describeMapping(row)];
    else if (!Array.isArray(row)) values = [call('reduce')];
    else if (isCall(row[0])) values = [call(row[0].slice(2, -1)), ...row.slice(1).map(describeMapping)];
    else values = row.map(describeMapping);
    wasPipe = isPipe(row);
  }
  return values[0] ?? '…';
}
