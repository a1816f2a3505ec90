import type { ComponentChildren, JSX } from 'preact';
import { Notice } from './layout';

type Items = ComponentChildren[];

/**
 * What an action loses and what it does a second time. It goes first in a dialog's body. Falsy items are left out, and
 * with no item it renders nothing.
 */
export function Consequences(props: { loses?: Items; repeats?: Items; warns?: Items }): JSX.Element | null {
  const lines = (label: string, items: Items = []): JSX.Element[] =>
    items.filter(Boolean).map((item) => (
      <li>
        {label && <b>{label}: </b>}
        {item}
      </li>
    ));
  const all = [...lines('', props.warns), ...lines('Lost', props.loses), ...lines('Repeated', props.repeats)];
  if (all.length === 0) return null;
  return (
    <Notice tone="amber">
      <ul class="consequences" aria-label="Consequences">
        {all}
      </ul>
    </Notice>
  );
}
