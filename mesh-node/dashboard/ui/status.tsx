import type { ComponentChildren, JSX } from 'preact';
import type { RunStatus } from '../../../src/engine/head';
import { sentence } from '../lib/format';
import { Icon, type IconName } from './icon';

export type Tone = 'blue' | 'green' | 'red' | 'amber' | 'violet' | 'teal' | 'grey';

/** A paused run is running as far as the engine is concerned, but not as far as its operator is. */
export type Status = RunStatus | 'PAUSED';

export const STATUSES: Record<Status, { tone: Tone; icon: IconName }> = {
  RUNNING: { tone: 'blue', icon: 'play' },
  PAUSED: { tone: 'amber', icon: 'pause' },
  COMPLETED: { tone: 'green', icon: 'check' },
  FAILED: { tone: 'red', icon: 'cross' },
  TIMED_OUT: { tone: 'amber', icon: 'clock' },
  CANCELLED: { tone: 'grey', icon: 'ban' },
  TERMINATED: { tone: 'violet', icon: 'stop' },
  CONTINUED_AS_NEW: { tone: 'teal', icon: 'onward' },
};

export function Badge(props: { tone: Tone; icon?: IconName; children: ComponentChildren }): JSX.Element {
  return (
    <span class="badge" data-tone={props.tone}>
      {props.icon && <Icon name={props.icon} />}
      {props.children}
    </span>
  );
}

export function StatusBadge({ status }: { status: Status }): JSX.Element {
  return <Badge {...STATUSES[status]}>{sentence(status)}</Badge>;
}
