import type { JSX } from 'preact';
import { Cell, useCell } from '../lib/cell';
import { formatDuration, formatRelative } from '../lib/format';
import { timeZone } from '../lib/settings';

type Instant = string | number;

const ticks = new Cell(0);
setInterval(() => document.hidden || ticks.set(ticks.value + 1), 1_000);

/** Renders its component again every second. */
export function useNow(): number {
  useCell(ticks);
  return Date.now();
}

/** As `2026-03-01 14:05:09.120`, in the zone of the settings. */
export function formatTime(at: Instant): string {
  const date = new Date(at);
  const offsetMs = timeZone.value === 'UTC' ? 0 : date.getTimezoneOffset() * 60_000;
  const shifted = new Date(date.getTime() - offsetMs);
  // A timer may be set for later than a Date can hold.
  return Number.isNaN(shifted.getTime()) ? 'never' : shifted.toISOString().replace('T', ' ').slice(0, -1);
}

export function Time({ at }: { at: Instant }): JSX.Element {
  useCell(timeZone);
  return <time title={formatTime(at)}>{formatTime(at).replace(/\.\d+$/, '')}</time>;
}

export function Relative({ at }: { at: Instant }): JSX.Element {
  return <time title={formatTime(at)}>{formatRelative(new Date(at).getTime(), useNow())}</time>;
}

/** The time between two instants. Without `to`, it keeps counting up to the present. */
export function Elapsed({ from, to }: { from: Instant; to?: Instant }): JSX.Element {
  const nowMs = useNow();
  const ms = new Date(to ?? nowMs).getTime() - new Date(from).getTime();
  return <>{formatDuration(to === undefined && ms > 1_000 ? ms - (ms % 1_000) : ms)}</>;
}
