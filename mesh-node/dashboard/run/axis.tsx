import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { formatDuration } from '../lib/format';
import { go, linkWith, type Params } from '../lib/router';

const SECOND = 1_000;
const DAY = 86_400 * SECOND;
const MAX_TICKS = 6;
const TICKS_MS = [
  [1, 2, 5, 10, 20, 50, 100, 200, 500],
  [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1_800].map((seconds) => seconds * SECOND),
  [1, 2, 3, 6, 12].map((hours) => hours * 3_600 * SECOND),
].flat();
/** A drag over a smaller share of the axis than this is taken for an accident, and ignored. */
const LEAST_DRAG = 0.01;

/** A stretch of a run, in milliseconds since it started. */
export interface Span {
  fromMs: number;
  toMs: number;
}

export function zoomOf({ from, to }: Params): Span | undefined {
  const [fromMs, toMs] = [Number(from), Number(to)];
  return fromMs >= 0 && toMs > fromMs && Number.isSafeInteger(toMs) ? { fromMs, toMs } : undefined;
}

export function zoomLink(span: Span | undefined): string {
  return linkWith({
    from: span && String(Math.max(0, Math.floor(span.fromMs))),
    to: span && String(Math.ceil(span.toMs)),
  });
}

/** A round distance between the marks of an axis. */
export function tickOf({ fromMs, toMs }: Span): number {
  const leastMs = (toMs - fromMs) / MAX_TICKS;
  return TICKS_MS.find((tick) => tick >= leastMs) ?? Math.ceil(leastMs / DAY) * DAY;
}

/** The time axis of a run. Dragging along it zooms in. */
export function Axis({ span }: { span: Span }): JSX.Element {
  const { fromMs } = span;
  const lengthMs = span.toMs - fromMs;
  const tickMs = tickOf(span);
  const [drag, setDrag] = useState<[number, number]>();
  const [left, right] = drag?.toSorted((a, b) => a - b) ?? [0, 0];

  function placeOf({ currentTarget, clientX }: JSX.TargetedPointerEvent<HTMLElement>): number {
    const { x, width } = currentTarget.getBoundingClientRect();
    return Math.max(0, Math.min(1, (clientX - x) / width));
  }

  function begin(event: JSX.TargetedPointerEvent<HTMLElement>): void {
    event.currentTarget.setPointerCapture(event.pointerId);
    setDrag([placeOf(event), placeOf(event)]);
  }

  function finish(): void {
    setDrag(undefined);
    if (right - left >= LEAST_DRAG) go(zoomLink({ fromMs: fromMs + left * lengthMs, toMs: fromMs + right * lengthMs }));
  }

  const label = (index: number): string =>
    index === 0 ? (fromMs ? formatDuration(fromMs) : '0') : `${fromMs ? '+' : ''}${formatDuration(index * tickMs)}`;
  return (
    <div class="lane axis" aria-hidden="true">
      <span class="caption">Step</span>
      <span
        class="track"
        title="Drag to zoom in"
        onPointerDown={begin}
        onPointerMove={(event) => drag && setDrag([drag[0], placeOf(event)])}
        onPointerUp={finish}
        onPointerCancel={() => setDrag(undefined)}
      >
        {Array.from({ length: Math.ceil(lengthMs / tickMs - 0.4) }, (_, index) => (
          <span style={{ left: `${(100 * index * tickMs) / lengthMs}%` }}>{label(index)}</span>
        ))}
        {drag && <i class="brush" style={{ left: `${100 * left}%`, width: `${100 * (right - left)}%` }} />}
      </span>
      <span class="caption end">Took</span>
    </div>
  );
}
