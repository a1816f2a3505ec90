import type { JSX } from 'preact';
import { useCell } from '../lib/cell';
import { toasts } from '../lib/toast';

export function Toasts(): JSX.Element {
  return (
    <div class="toasts" role="status">
      {useCell(toasts).map((shown) => (
        <p key={shown} data-tone={shown.tone}>
          {shown.text}
        </p>
      ))}
    </div>
  );
}
