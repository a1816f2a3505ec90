import { graphlib, layout } from '@dagrejs/dagre';
import type { JSX } from 'preact';
import { useLayoutEffect, useMemo, useRef } from 'preact/hooks';
import { shorten } from '../lib/format';
import type { Loaded } from '../lib/load';
import { Await, Card, Empty, Notice } from '../ui/layout';
import type { Tone } from '../ui/status';
import type { Drawing, NodeState } from './drawing';

const TONES: Record<NodeState, Tone> = {
  idle: 'grey',
  running: 'blue',
  completed: 'green',
  failed: 'red',
  abandoned: 'amber',
};
const MAX_LABEL = 56;
/** A wide graph shrinks to fit a narrow screen, but scrolls rather than get smaller than this. */
const LEAST_SCALE = 0.65;
const BOX = { width: 216, height: 50 };

interface Point {
  x: number;
  y: number;
}

/** Nearly every path in a condition has `output.data`, and the label's title still does. */
function captionOf(label: string): string {
  return shorten(label.replaceAll('.output.data.', '.'), MAX_LABEL);
}

/**
 * Lays a diagram out. dagre is given indexes as node ids, since it uses ids as keys of plain objects, where a user's id
 * may not be safe.
 */
function arrange({ nodes, edges }: Drawing): {
  width: number;
  height: number;
  places: Point[];
  paths: (Point & { points: Point[] })[];
} {
  const graph = new graphlib.Graph({ multigraph: true }).setGraph({ rankdir: 'TB', nodesep: 36, ranksep: 34 });
  const keys = new Map(nodes.map(({ id }, index) => [id, String(index)]));
  for (const key of keys.values()) graph.setNode(key, { ...BOX });
  const links = edges.map(({ from, to, label }, index) => {
    const link = { v: keys.get(from)!, w: keys.get(to)!, name: String(index) };
    graph.setEdge(link, label ? { width: 6 * captionOf(label).length, height: 14, labelpos: 'c' } : {});
    return link;
  });
  layout(graph);
  return {
    ...graph.graph(),
    places: nodes.map(({ id }) => graph.node(keys.get(id)!)),
    paths: links.map((link) => graph.edge(link)),
  };
}

/** Rounds each corner of a line. */
function curve(points: Point[]): string {
  const parts = points.map(({ x, y }, index) => {
    const next = points[index + 1];
    if (index === 0 || !next) return `${index ? 'L' : 'M'}${x} ${y}`;
    return `Q${x} ${y} ${(x + next.x) / 2} ${(y + next.y) / 2}`;
  });
  return parts.join('');
}

function Picture({ drawing }: { drawing: Drawing }): JSX.Element {
  const { nodes, edges } = drawing;
  const { width, height, places, paths } = useMemo(
    () => arrange(drawing),
    [JSON.stringify([nodes.map(({ id }) => id), edges])],
  );
  const reached = new Set(nodes.filter(({ state }) => state !== 'idle').map(({ id }) => id));
  const box = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => {
    const { scrollWidth, clientWidth } = box.current!;
    const current = nodes.findIndex(({ state }) => state === 'failed' || state === 'running');
    const { x = 0 } = places[Math.max(0, current)] ?? {};
    box.current!.scrollLeft = (x / width) * scrollWidth - clientWidth / 2;
  }, []);
  return (
    <div class="graph" tabIndex={0} ref={box}>
      <svg
        viewBox={`0 0 ${width} ${height}`}
        style={{ maxWidth: `${width}px`, minWidth: `${LEAST_SCALE * width}px` }}
        role="list"
        aria-label="Activities"
      >
        <marker id="arrow" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="5.5" markerHeight="5.5" orient="auto">
          <path d="M0 0 8 4 0 8z" />
        </marker>
        {edges.map(({ from, to, label, dashed }, index) => (
          <g aria-hidden="true">
            <path
              class={`edge ${dashed ? 'loop' : ''} ${reached.has(from) && reached.has(to) ? 'taken' : ''}`}
              d={curve(paths[index].points)}
              marker-end="url(#arrow)"
            />
            {label && (
              <text class="condition" x={paths[index].x} y={paths[index].y + 4}>
                <title>{label}</title>
                {captionOf(label)}
              </text>
            )}
          </g>
        ))}
        {nodes.map(({ id, label = id, detail, shape, state, runs = 0 }, index) => (
          <g
            class="step"
            role="listitem"
            aria-label={`${label}: ${state}`}
            data-tone={TONES[state]}
            transform={`translate(${places[index].x - BOX.width / 2} ${places[index].y - BOX.height / 2})`}
          >
            <title>{[label, detail].filter(Boolean).join('\n')}</title>
            <rect {...BOX} rx={shape === 'start' || shape === 'end' ? 17 : 7} />
            <text x={BOX.width / 2} y={21}>
              {shorten(label, 22)}
              {runs > 1 && ` ×${runs}`}
            </text>
            <text x={BOX.width / 2} y={38}>
              {shorten([state === 'idle' ? 'not run' : state, detail].filter(Boolean).join(' · '), 36)}
            </text>
          </g>
        ))}
      </svg>
    </div>
  );
}

export function GraphView({ drawing: loaded }: { drawing: Loaded<Drawing | null> }): JSX.Element {
  return (
    <Card title="Graph" tools={loaded.data?.title && <span class="tag">{loaded.data.title}</span>}>
      <Await loaded={loaded}>
        {(drawing) =>
          drawing === null ? (
            <Empty icon="mesh" title="No graph">
              Graph jobs and flows have one. This run is a workflow in code.
            </Empty>
          ) : (
            <>
              {drawing.nodes.map(
                ({ id, label = id, error }) =>
                  error && (
                    <div class="step-error">
                      <Notice>
                        <b>{label}</b> {error}
                      </Notice>
                    </div>
                  ),
              )}
              <Picture drawing={drawing} />
            </>
          )
        }
      </Await>
    </Card>
  );
}
