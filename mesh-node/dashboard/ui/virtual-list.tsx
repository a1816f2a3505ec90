import type { ComponentChildren, JSX } from 'preact';
import { useId, useLayoutEffect, useRef, useState } from 'preact/hooks';

const ROW_PX = 32;
const SPARE_ROWS = 8;

interface Props<T> {
  label: string;
  items: T[];
  selected: T | undefined;
  onSelect(item: T | undefined): void;
  children(item: T): ComponentChildren;
}

/** A list box that renders only the rows in view. If it is scrolled to its end, it stays there as it grows. */
export function VirtualList<T>({ label, items, selected, onSelect, children }: Props<T>): JSX.Element {
  const id = useId();
  const box = useRef<HTMLDivElement>(null);
  const isAtEnd = useRef(false);
  const [topRow, setTopRow] = useState(0);
  const index = selected === undefined ? -1 : items.indexOf(selected);
  const windowRows = Math.ceil(innerHeight / ROW_PX);
  const first = Math.max(0, Math.min(topRow, items.length - windowRows) - SPARE_ROWS);

  useLayoutEffect(() => {
    if (isAtEnd.current && index < 0) box.current!.scrollTop = items.length * ROW_PX;
  }, [items.length]);

  useLayoutEffect(() => {
    const { scrollTop, clientHeight } = box.current!;
    const top = index * ROW_PX;
    if (index >= 0) box.current!.scrollTop = Math.min(top, Math.max(scrollTop, top + ROW_PX - clientHeight));
  }, [index]);

  function onScroll(): void {
    const { scrollTop, clientHeight, scrollHeight } = box.current!;
    isAtEnd.current = scrollTop > 0 && scrollTop + clientHeight >= scrollHeight - 2;
    setTopRow(Math.floor(scrollTop / ROW_PX));
  }

  function onKeyDown(event: KeyboardEvent): void {
    const page = Math.floor(box.current!.clientHeight / ROW_PX);
    const steps: Record<string, number> = {
      ArrowDown: 1,
      j: 1,
      ArrowUp: -1,
      k: -1,
      PageDown: page,
      PageUp: -page,
      End: Infinity,
      Home: -Infinity,
    };
    if (event.key === 'Escape') onSelect(undefined);
    if (!(event.key in steps) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    event.stopPropagation();
    onSelect(items[Math.max(0, Math.min(items.length - 1, index + steps[event.key]))]);
  }

  return (
    <div
      ref={box}
      class="virtual"
      role="listbox"
      tabIndex={0}
      data-row
      aria-label={label}
      aria-activedescendant={index < 0 ? undefined : `${id}-${index}`}
      onScroll={onScroll}
      onKeyDown={onKeyDown}
    >
      <div style={{ height: `${items.length * ROW_PX}px` }}>
        {items.slice(first, first + windowRows + 2 * SPARE_ROWS).map((item, offset) => {
          const at = first + offset;
          return (
            <div
              key={at}
              id={`${id}-${at}`}
              role="option"
              aria-selected={at === index}
              aria-posinset={at + 1}
              aria-setsize={items.length}
              style={{ top: `${at * ROW_PX}px`, height: `${ROW_PX}px` }}
              onClick={() => onSelect(at === index ? undefined : item)}
            >
              {children(item)}
            </div>
          );
        })}
      </div>
    </div>
  );
}
