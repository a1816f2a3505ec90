// Controls that change the mesh. None of them is shown to a viewer.
import type { ComponentChildren, JSX } from 'preact';
import { useState } from 'preact/hooks';
import { caller, canOperate } from '../lib/api';
import { useCell } from '../lib/cell';
import { messageOf } from '../lib/format';
import { noteChange } from '../lib/load';
import { toast } from '../lib/toast';

/** Leaves its children out if the token's role may change nothing. */
export function ForOperators({ children }: { children: ComponentChildren }): JSX.Element | null {
  useCell(caller);
  return canOperate() ? <>{children}</> : null;
}

interface ButtonProps {
  /** The classes beside `button`. `small` by default. */
  look?: string;
  children: ComponentChildren;
}

/** A button that leads to a change, as a rule by opening a dialog. */
export function OperatorButton({
  look = 'small',
  ...rest
}: ButtonProps & { onClick(): void; disabled?: boolean; title?: string; 'aria-busy'?: boolean }): JSX.Element {
  return (
    <ForOperators>
      <button type="button" class={`button ${look}`} {...rest} />
    </ForOperators>
  );
}

/** A button for a change that is easily undone, and so asks nothing first. `run` gives the text of the toast. */
export function ActionButton({ run, ...rest }: ButtonProps & { run(): Promise<string> }): JSX.Element {
  const [isBusy, setBusy] = useState(false);
  async function act(): Promise<void> {
    if (isBusy) return;
    setBusy(true);
    await run().then(toast, (error: unknown) => toast(messageOf(error), 'red'));
    setBusy(false);
    noteChange();
  }
  return <OperatorButton {...rest} aria-busy={isBusy} onClick={act} />;
}
