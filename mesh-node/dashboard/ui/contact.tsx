import type { JSX } from 'preact';
import { useCell } from '../lib/cell';
import { FRESH_MS, heardAtMs, outage } from '../lib/contact';
import { Notice } from './layout';
import { formatTime, Relative, useNow } from './time';

/** Says whether the page is in contact with the mesh, and when it last was. */
export function ContactIndicator(): JSX.Element {
  const atMs = useCell(heardAtMs);
  const isOut = useCell(outage) !== undefined;
  const isFresh = useNow() - (atMs ?? -Infinity) < FRESH_MS;
  const [tone, text] = isOut ? ['amber', 'Not updating'] : isFresh ? ['green', 'Live'] : ['grey', 'Connecting'];
  return (
    <p class="live" data-tone={tone} title={atMs ? `The mesh last answered at ${formatTime(atMs)}` : undefined}>
      <span>{text}</span>
      {atMs && tone !== 'green' && (
        <span class="wide-only">
          · <Relative at={atMs} />
        </span>
      )}
    </p>
  );
}

export function OutageNotice(): JSX.Element | null {
  const cause = useCell(outage);
  const atMs = useCell(heardAtMs);
  if (!cause) return null;
  return (
    <div class="outage" role="alert">
      <Notice tone="amber">
        <b>{cause}</b>{' '}
        {atMs && (
          <>
            What you see is old: the mesh last answered <Relative at={atMs} />.{' '}
          </>
        )}
        Trying again.
      </Notice>
    </div>
  );
}
