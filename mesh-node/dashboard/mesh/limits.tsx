import type { JSX } from 'preact';
import type { Throttle } from '../../http/types';
import { post } from '../lib/api';
import { formatDuration } from '../lib/format';
import { ActionButton } from '../ui/controls';
import { Badge } from '../ui/status';
import { confirmed } from './confirmed';
import { describeTarget, targetOf } from './targets';

const MAX_NAMED = 3;

export function limitsOf({ rate, concurrency, delay }: Throttle): string[] {
  return [
    rate && `${rate}/s`,
    concurrency && `${concurrency} at once`,
    delay && `${formatDuration(delay)} apart`,
  ].flatMap((text) => text || []);
}

/** A throttle's limits. `of` says what they apply to, where that is not the row's own subject. */
export function Limits({ throttle, of }: { throttle: Throttle; of?: string }): JSX.Element {
  const suffix = of ? `: ${of}` : '';
  return (
    <>
      {throttle.pause && (
        <Badge tone="amber" icon="pause">
          Paused{suffix}
        </Badge>
      )}
      {limitsOf(throttle).map((text) => (
        <Badge tone="violet">{text + suffix}</Badge>
      ))}
    </>
  );
}

/** The limits of throttles other than a row's own, with pauses first. `scopeOf` names what each applies to. */
export function OtherLimits(props: { throttles: Throttle[]; scopeOf(throttle: Throttle): string }): JSX.Element {
  const { throttles, scopeOf } = props;
  const named = throttles.toSorted((a, b) => Number(!a.pause) - Number(!b.pause)).slice(0, MAX_NAMED);
  return (
    <>
      {named.map((throttle) => (
        <Limits throttle={throttle} of={scopeOf(throttle)} />
      ))}
      {throttles.length > MAX_NAMED && <span class="soft">and {throttles.length - MAX_NAMED} more</span>}
    </>
  );
}

export function PauseButton({ throttle }: { throttle: Throttle }): JSX.Element {
  const [verb, label, done] = throttle.pause ? ['resume', 'Resume', 'Resumed'] : ['pause', 'Pause', 'Paused'];
  const toggle = async (): Promise<string> =>
    confirmed(`${done} ${describeTarget(throttle)}.`, await post(`throttle/${verb}`, targetOf(throttle)));
  return <ActionButton run={toggle}>{label}</ActionButton>;
}
