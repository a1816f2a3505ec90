import type { ComponentChildren, JSX } from 'preact';
import { useId, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { parseJson as parseExactly } from '../../../src/base/json';
import { Cell, useCell } from '../lib/cell';
import { messageOf } from '../lib/format';
import { changes } from '../lib/load';
import { route } from '../lib/router';
import { Notice } from './layout';
import { toast } from './toasts';

export type Fields = Record<string, string>;

export interface DialogOptions {
  title: string;
  body: ComponentChildren;
  /** Without an action, the dialog only informs. */
  action?: {
    label: string;
    isDangerous?: boolean;
    /**
     * A string result closes the dialog and is shown as a toast. An element is shown in the dialog, which stays open.
     */
    run(fields: Fields): Promise<string | JSX.Element>;
  };
}

// The open dialog is held outside the pages, so that their live updates cannot take away what someone is typing.
const current = new Cell<DialogOptions | undefined>(undefined);
route.subscribe(() => current.set(undefined));

export function openDialog(options: DialogOptions): void {
  current.set(options);
}

export function DialogHost(): JSX.Element | null {
  const options = useCell(current);
  return options ? <Dialog key={options} options={options} /> : null;
}

function Dialog({ options }: { options: DialogOptions }): JSX.Element {
  const { title, body, action } = options;
  const element = useRef<HTMLDialogElement>(null);
  const [state, setState] = useState<{ isBusy?: boolean; error?: string; answer?: JSX.Element }>({});
  useLayoutEffect(() => element.current!.showModal(), []);

  async function submit(event: JSX.TargetedSubmitEvent<HTMLFormElement>): Promise<void> {
    event.preventDefault();
    if (!action || state.isBusy) return;
    const fields = Object.fromEntries(new FormData(event.currentTarget)) as Fields;
    setState({ isBusy: true });
    try {
      const answer = await action.run(fields);
      if (typeof answer === 'string') {
        toast(answer);
        element.current?.close();
      } else setState({ answer });
    } catch (error) {
      if (element.current) setState({ error: messageOf(error) });
      else toast(messageOf(error), 'red');
    }
    changes.set(changes.value + 1);
  }

  return (
    <dialog ref={element} aria-label={title} onClose={() => current.value === options && current.set(undefined)}>
      <form class="stack" onSubmit={submit} autocomplete="off">
        <h2>{title}</h2>
        {body}
        {state.error && <Notice>{state.error}</Notice>}
        {state.answer}
        <footer class="row">
          <button type="button" class="button" onClick={() => element.current!.close()}>
            Close
          </button>
          {action && (
            <button class={`button primary ${action.isDangerous ? 'danger' : ''}`} aria-busy={state.isBusy}>
              {action.label}
            </button>
          )}
        </footer>
      </form>
    </dialog>
  );
}

interface FieldProps {
  name: string;
  label: string;
  hint?: string;
  initial?: string | number;
  placeholder?: string;
  required?: boolean;
  type?: 'text' | 'number' | 'password' | 'lines';
  /** Values and their labels, for a choice. */
  options?: Record<string, string>;
  suggestions?: string[];
}

export function Field({ label, hint, initial, type = 'text', options, suggestions, ...rest }: FieldProps): JSX.Element {
  const id = useId();
  const common = { ...rest, id, 'aria-describedby': hint && `${id}-hint` };
  const typed = { ...common, defaultValue: String(initial ?? ''), spellcheck: false };
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {options ? (
        <select {...common}>
          {Object.entries(options).map(([value, text]) => (
            <option value={value} selected={value === initial}>
              {text}
            </option>
          ))}
        </select>
      ) : type === 'lines' ? (
        <textarea {...typed} rows={4} />
      ) : (
        <input {...typed} type={type as 'text'} step="any" list={suggestions && `${id}-list`} />
      )}
      {suggestions && (
        <datalist id={`${id}-list`}>
          {suggestions.map((value) => (
            <option value={value} />
          ))}
        </datalist>
      )}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

export function parseJson(text: string, label: string): unknown {
  try {
    return parseExactly(text, label, Infinity);
  } catch (error) {
    if (error instanceof RangeError) throw error;
    throw new Error(`${label} must be JSON, with text in double quotes. ${messageOf(error)}`);
  }
}

/** A button for a change that is easily undone, and so asks nothing first. `run` gives the text of the toast. */
export function ActionButton({ run, children }: { run(): Promise<string>; children: ComponentChildren }): JSX.Element {
  const [isBusy, setBusy] = useState(false);
  async function act(): Promise<void> {
    if (isBusy) return;
    setBusy(true);
    await run().then(toast, (error: unknown) => toast(messageOf(error), 'red'));
    setBusy(false);
    changes.set(changes.value + 1);
  }
  return (
    <button class="button small" aria-busy={isBusy} onClick={act}>
      {children}
    </button>
  );
}
