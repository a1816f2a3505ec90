import { useEffect, useRef } from 'preact/hooks';

const CHORD_MS = 1_500;
const bindings = new Set<{ current: Record<string, () => void> }>();
let chordBeganMs = -Infinity;

addEventListener('keydown', (event) => {
  const isTyping = (event.target as Element).matches('input:not([type=checkbox]), textarea, select');
  if (isTyping || event.ctrlKey || event.metaKey || event.altKey || document.querySelector('dialog[open]')) return;
  const key = event.timeStamp - chordBeganMs < CHORD_MS ? `g ${event.key}` : event.key;
  chordBeganMs = key === 'g' ? event.timeStamp : -Infinity;
  for (const { current } of bindings) {
    if (!Object.hasOwn(current, key)) continue;
    event.preventDefault();
    current[key]();
  }
});

/** Binds shortcuts such as `/` or the sequence `g r`. They are off while someone types, or a dialog is open. */
export function useKeys(actions: Record<string, () => void>): void {
  const latest = useRef(actions);
  latest.current = actions;
  useEffect(() => {
    bindings.add(latest);
    return () => bindings.delete(latest);
  }, []);
}

/** Moves the focus among the page's `data-row` links. */
export function focusRow(step: 1 | -1): void {
  const rows = [...document.querySelectorAll<HTMLElement>('[data-row]')];
  const index = rows.indexOf(document.activeElement as HTMLElement);
  rows[Math.max(0, Math.min(rows.length - 1, index + step))]?.focus();
}
