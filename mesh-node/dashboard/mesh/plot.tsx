import type { JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import UPlot from 'uplot';
import { formatCount } from '../lib/format';
import { Card } from '../ui/layout';
import type { Tone } from '../ui/status';
import { formatTime } from '../ui/time';
import type { Sample } from './samples';

const LEAST_SPAN_MS = 30_000;

export interface Series {
  label: string;
  tone: Tone;
  valueOf(sample: Sample): number | undefined;
}

/** A canvas knows no CSS variables, so each colour is worked out as it is drawn. */
function colourOf(element: HTMLElement, name: string, opacity = 1): () => string {
  return () => {
    element.style.color = `var(--${name})`;
    return getComputedStyle(element).color.replace(')', `, ${opacity})`);
  };
}

function create(element: HTMLElement, series: Series[], onPoint: (index?: number) => void): UPlot {
  const axis = {
    stroke: colourOf(element, 'soft'),
    font: '11px "Instrument Sans", sans-serif',
    ticks: { show: false },
  };
  const options: UPlot.Options = {
    width: element.clientWidth,
    height: element.clientHeight,
    ms: 1,
    legend: { show: false },
    cursor: { y: false, drag: { x: false }, points: { show: false } },
    hooks: { setCursor: [({ cursor }) => onPoint(cursor.idx ?? undefined)] },
    scales: {
      x: { range: (_, least, most) => [Math.min(least, most - LEAST_SPAN_MS), most] },
      y: { range: (_, _least, most) => [0, Math.max(4, 1.15 * (most ?? 0))] },
    },
    axes: [
      {
        ...axis,
        size: 28,
        space: 80,
        grid: { show: false },
        values: (_, times) => times.map((at) => formatTime(at).slice(11, 19)),
      },
      { ...axis, size: 52, space: 32, grid: { stroke: colourOf(element, 'line'), width: 1 } },
    ],
    series: [
      {},
      ...series.map(({ tone }) => ({
        stroke: colourOf(element, tone),
        fill: colourOf(element, tone, 0.1),
        width: 2,
        points: { show: false },
      })),
    ],
  };
  return new UPlot(options, [[]], element);
}

/** A plot over time. Its legend gives the latest values, or those under the pointer. */
export function Plot({ title, samples, series }: { title: string; samples: Sample[]; series: Series[] }): JSX.Element {
  const element = useRef<HTMLDivElement>(null);
  const [plot, setPlot] = useState<UPlot>();
  const [pointed, setPointed] = useState<number>();

  useEffect(() => {
    const box = element.current!;
    const created = create(box, series, setPointed);
    const resizing = new ResizeObserver(() => created.setSize({ width: box.clientWidth, height: box.clientHeight }));
    resizing.observe(box);
    setPlot(created);
    return () => {
      resizing.disconnect();
      created.destroy();
    };
  }, [series.map(({ tone }) => tone).join()]);

  useEffect(() => {
    if (plot?.series.length !== series.length + 1) return;
    plot.setData([
      samples.map(({ atMs }) => atMs),
      ...series.map(({ valueOf }) => samples.map((sample) => valueOf(sample) ?? null)),
    ]);
  }, [plot, samples]);

  const sample = samples[pointed ?? -1] ?? samples.at(-1)!;
  const legend = series.map(({ label, tone, valueOf }) => {
    const value = valueOf(sample);
    return (
      <span class="legend" data-tone={tone}>
        <span class="clip">{label}</span> <b>{value === undefined ? '–' : formatCount(value)}</b>
      </span>
    );
  });
  return (
    <Card title={title} tools={<div class="row push legends">{legend}</div>}>
      <div class="plot" ref={element} aria-hidden="true" />
    </Card>
  );
}
