import type { JSX } from 'preact';
import { useMemo } from 'preact/hooks';
import type { RunDescription } from '../../http/types';
import { formatDuration, plural, sentence } from '../lib/format';
import { useKeys } from '../lib/keys';
import { preview } from '../lib/payloads';
import { amend, go, linkWith, type Params } from '../lib/router';
import { Icon, type IconName } from '../ui/icon';
import { Empty } from '../ui/layout';
import { Badge, type Tone } from '../ui/status';
import { useNow } from '../ui/time';
import { VirtualList } from '../ui/virtual-list';
import { failingOf, RootCause } from './attempts';
import { Axis, tickOf, zoomLink, zoomOf } from './axis';
import { StepDetail } from './detail';
import { type Step, type StepKind, type Timeline } from './timeline';
import type { Pending } from './waits';

const LEAST_MARGIN_MS = 100;

export const KINDS: Record<StepKind, { icon: IconName; tone: Tone }> = {
  activity: { icon: 'activity', tone: 'green' },
  timer: { icon: 'clock', tone: 'grey' },
  child: { icon: 'child', tone: 'teal' },
  thread: { icon: 'runs', tone: 'teal' },
  signal: { icon: 'signal', tone: 'violet' },
  update: { icon: 'update', tone: 'violet' },
  message: { icon: 'send', tone: 'violet' },
  hook: { icon: 'hook', tone: 'violet' },
  escalation: { icon: 'person', tone: 'violet' },
  note: { icon: 'flag', tone: 'grey' },
};

export interface ViewProps {
  run: RunDescription;
  timeline: Timeline;
  params: Params;
}

export function Filter({ label, text }: { label: string; text?: string }): JSX.Element {
  return (
    <div class="search small push">
      <Icon name="search" />
      <input
        data-search
        aria-label={label}
        placeholder={label}
        value={text ?? ''}
        onInput={(event) => amend({ find: event.currentTarget.value })}
      />
    </div>
  );
}

export function TimelineView({ run, timeline, params }: ViewProps): JSX.Element {
  const { find = '', only } = params;
  const { length } = timeline.events;
  // What a reset has kept may be days older than the run, and would squeeze its own steps into slivers.
  const startMs = Math.max(timeline.events[0].atMs, Date.parse(run.startTime));
  const zoom = zoomOf(params);
  const pending = new Map(run.pendingActivities.map((activity) => [activity.activityId, activity]));
  const pendingOf = (step: Step): Pending | undefined =>
    step.state === 'open' ? pending.get(step.activityId!) : undefined;

  const steps = useMemo(() => {
    const isTroubled = (step: Step): boolean =>
      step.state === 'failed' || (step.attempts ?? 1) > 1 || failingOf(run, step)?.lastFailure !== undefined;
    const isInZoom = (step: Step): boolean =>
      !zoom || (step.startMs <= startMs + zoom.toMs && (step.endMs ?? Infinity) >= startMs + zoom.fromMs);
    const wanted = find.toLowerCase();
    return timeline.steps.filter(
      (step) =>
        isInZoom(step) &&
        `${step.kind} ${step.name}`.toLowerCase().includes(wanted) &&
        (only === 'trouble' ? isTroubled(step) : only !== 'open' || step.state === 'open'),
    );
  }, [timeline, length, run, find, only, params.from, params.to]);
  const selected = useMemo(
    () => timeline.steps.find(({ id }) => String(id) === params.event),
    [timeline, length, params.event],
  );

  const nowMs = useNow();
  const endMs = Math.max(timeline.events.at(-1)!.atMs, run.closeTime ? 0 : nowMs);
  const span = zoom ?? { fromMs: 0, toMs: Math.max(1, endMs - startMs) };
  const percent = (ms: number): string => `${(100 * Math.max(0, ms)) / (span.toMs - span.fromMs)}%`;

  function toggleZoom(): void {
    if (zoom || !selected) return go(zoomLink(undefined));
    const [fromMs, toMs] = [selected.startMs - startMs, (selected.endMs ?? endMs) - startMs];
    if (toMs < 0) return;
    const marginMs = Math.max(LEAST_MARGIN_MS, toMs - fromMs);
    go(zoomLink({ fromMs: fromMs - marginMs, toMs: Math.min(span.toMs, toMs + marginMs) }));
  }
  useKeys({ z: toggleZoom });

  function lane(step: Step): JSX.Element {
    const { state, kind } = step;
    const failure = state === 'cancelled' ? undefined : (step.failure ?? failingOf(run, step)?.lastFailure);
    const isKept = (step.endMs ?? Infinity) < startMs;
    const attempts = step.attempts ?? pendingOf(step)?.attempt ?? 1;
    const tones = {
      open: attempts > 1 ? 'amber' : 'blue',
      completed: KINDS[kind].tone,
      failed: 'red',
      cancelled: 'grey',
      abandoned: 'grey',
    };
    const tookMs = (step.endMs ?? endMs) - step.startMs;
    const offsetMs = step.startMs - startMs;
    const left = Math.max(span.fromMs, offsetMs);
    const isQuiet = state === 'cancelled' || state === 'abandoned';
    const remark = isQuiet ? sentence(state) : (step.remark ?? preview(step.input ?? step.output ?? []));
    return (
      <div class="lane" data-tone={tones[state]}>
        <span class="lane-name">
          <Icon name={KINDS[kind].icon} />
          <span class="clip strong">{step.name}</span>
          <span class="unseen">
            {kind}, {state}
          </span>
          {attempts > 1 && (
            <Badge tone="amber">
              ×{attempts}
              <span class="unseen"> attempts</span>
            </Badge>
          )}
          <span class="clip soft">{failure ? <RootCause failure={failure} /> : remark}</span>
        </span>
        <span class="track">
          {isKept ? (
            <span class="kept">Kept by the reset</span>
          ) : (
            <i
              class={`bar ${kind} ${state} ${step.isInstant ? 'point' : ''}`}
              style={{
                left: percent(left - span.fromMs),
                width: step.isInstant ? undefined : percent(Math.min(span.toMs, offsetMs + tookMs) - left),
              }}
            />
          )}
        </span>
        <span class="end">{!step.isInstant && formatDuration(tookMs)}</span>
      </div>
    );
  }

  const choice = (value: string | undefined, label: string): JSX.Element => (
    <a class="chip small" href={linkWith({ only: value })} aria-current={only === value}>
      {label}
    </a>
  );

  return (
    <section class="card" aria-label="Timeline">
      <header>
        {choice(undefined, `All ${plural(timeline.steps.length, 'step')}`)}
        {choice('open', 'Open')}
        {choice('trouble', 'Failed or retried')}
        {zoom && (
          <a class="chip small" href={zoomLink(undefined)} aria-current>
            Zoomed to {formatDuration(zoom.toMs - zoom.fromMs)} <Icon name="cross" />
          </a>
        )}
        <Filter label="Filter steps" text={find} />
      </header>
      <div class="split">
        {steps.length === 0 ? (
          <Empty icon="runs" title={timeline.steps.length ? 'No step matches' : 'No steps'}>
            Activities, timers, children, signals and updates appear here.
          </Empty>
        ) : (
          <div style={{ '--tick': percent(tickOf(span)) }}>
            <Axis span={span} />
            <VirtualList
              label="Steps"
              items={steps}
              selected={selected}
              onSelect={(step) => amend({ event: step && String(step.id) })}
            >
              {lane}
            </VirtualList>
          </div>
        )}
        {selected && <StepDetail key={selected.id} run={run} step={selected} pending={pendingOf(selected)} />}
      </div>
    </section>
  );
}
