export interface Sample {
  name: string;
  labels: Record<string, string>;
  value: number;
}

/** Reads Prometheus's text format, and throws on any line that is not in it. */
export function parseScrape(text: string): Sample[] {
  const lines = text.split('\n').filter((line) => line !== '' && !line.startsWith('# '));
  return lines.map((line) => {
    const match = /^(\w+)(?:\{((?:\w+="(?:[^"\\]|\\.)*",?)*)\})? (\S+)$/.exec(line);
    if (!match) throw new Error(`Not a sample: ${line}`);
    const pairs = [...(match[2] ?? '').matchAll(/(\w+)=("(?:[^"\\]|\\.)*")/g)];
    const labels = Object.fromEntries(pairs.map(([, name, value]) => [name, JSON.parse(value)]));
    return { name: match[1], labels, value: Number(match[3]) };
  });
}

/** The sum of the matching samples, or undefined if there are none. */
export function total(samples: Sample[], name: string, labels: Record<string, string> = {}) {
  const matching = samples.filter(
    (sample) => sample.name === name && Object.entries(labels).every(([key, value]) => sample.labels[key] === value),
  );
  return matching.length > 0 ? matching.reduce((sum, { value }) => sum + value, 0) : undefined;
}
