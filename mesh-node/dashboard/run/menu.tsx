import type { JSX } from 'preact';
import { useId, useRef } from 'preact/hooks';
import { messageOf } from '../lib/format';
import { noteChange } from '../lib/load';
import { toast } from '../lib/toast';
import { ForOperators } from '../ui/controls';

const GAP_PX = 4;

export interface MenuItem {
  label: string;
  isDangerous?: boolean;
  /** Opens a dialog, or acts at once and gives the text of a toast. */
  choose(): void | Promise<string>;
}

interface Props {
  /** For those who cannot see what the menu stands beside. */
  label: string;
  look?: string;
  items: (MenuItem | false | undefined)[];
}

/** An operator's rarer actions. It is a popover, so that no card clips it. */
export function Menu({ label, look = '', items }: Props): JSX.Element | null {
  const id = useId();
  const button = useRef<HTMLButtonElement>(null);
  const list = useRef<HTMLDivElement>(null);
  const offered = items.flatMap((item) => item || []);
  if (offered.length === 0) return null;

  function toggle(event: Event): void {
    event.preventDefault();
    const menu = list.current!;
    if (!menu.togglePopover()) return;
    const { top, bottom, right } = button.current!.getBoundingClientRect();
    const fitsBelow = bottom + GAP_PX + menu.offsetHeight < innerHeight;
    menu.style.top = `${scrollY + (fitsBelow ? bottom + GAP_PX : Math.max(0, top - GAP_PX - menu.offsetHeight))}px`;
    menu.style.left = `${scrollX + Math.max(GAP_PX, right - menu.offsetWidth)}px`;
  }

  function choose(item: MenuItem): void {
    list.current!.hidePopover();
    void item
      .choose()
      ?.then(toast, (error: unknown) => toast(messageOf(error), 'red'))
      .finally(noteChange);
  }

  return (
    <ForOperators>
      <button
        ref={button}
        type="button"
        class={`button ${look}`}
        aria-label={label}
        popovertarget={id}
        onClick={toggle}
      >
        More
      </button>
      <div ref={list} id={id} class="menu" popover="auto">
        {offered.map((item) => (
          <button key={item.label} type="button" class={item.isDangerous ? 'danger' : ''} onClick={() => choose(item)}>
            {item.label}
          </button>
        ))}
      </div>
    </ForOperators>
  );
}
