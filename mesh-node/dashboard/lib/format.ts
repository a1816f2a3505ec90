const UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['m', 60_000],
  ['s', 1_000],
] as const;

/** Formats a duration in its two largest units, as in `840ms`, `2.5s` and `3h 20m`. */
export function formatDuration(ms: number): string {
  if (ms < 999.5) return `${Math.max(0, Math.round(ms))}ms`;
  if (ms < 59_950) return `${Number((ms / 1_000).toFixed(1))}s`;
  const whole = Math.round(ms / 1_000) * 1_000;
  const index = UNITS.findIndex(([, size]) => whole >= size);
  const [[large, largeMs], [small, smallMs]] = UNITS.slice(index);
  const rest = Math.floor((whole % largeMs) / smallMs);
  return `${Math.floor(whole / largeMs)}${large}${rest ? ` ${rest}${small}` : ''}`;
}

/** Unlike `formatDuration`, it leaves nothing out: `1d 10m`. */
export function formatExactDuration(ms: number): string {
  const parts = [...UNITS, ['ms', 1] as const].flatMap(([unit, size]) => {
    const amount = Math.floor(ms / size);
    ms %= size;
    return amount > 0 ? `${amount}${unit}` : [];
  });
  return parts.join(' ');
}

export function formatRelative(atMs: number, nowMs: number): string {
  const distance = Math.abs(atMs - nowMs);
  const unit = UNITS.find(([, size]) => distance >= size);
  if (!unit) return 'just now';
  const amount = `${Math[atMs > nowMs ? 'round' : 'floor'](distance / unit[1])}${unit[0]}`;
  return atMs > nowMs ? `in ${amount}` : `${amount} ago`;
}

export function formatCount(count: number): string {
  return count.toLocaleString('en-US', { maximumFractionDigits: 1 });
}

export function plural(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;
}

export function formatBytes(bytes: number): string {
  const power = Math.min(3, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${formatCount(bytes / 1024 ** power)} ${['B', 'KiB', 'MiB', 'GiB'][power]}`;
}

/** Turns `TIMED_OUT` and `timedOut` into `Timed out`. */
export function sentence(name: string): string {
  const words = name
    .replace(/([a-z])([A-Z])/g, '$1 $2')
    .replaceAll('_', ' ')
    .toLowerCase();
  return words.charAt(0).toUpperCase() + words.slice(1);
}

export function shorten(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length - 1)}…` : text;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
