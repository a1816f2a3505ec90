import type { ComponentChildren, JSX } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { ApiError, canOperate } from '../lib/api';
import { Cell, useCell } from '../lib/cell';
import type { FieldError, Fields } from '../lib/fields';
import { messageOf } from '../lib/format';
import { noteChange, UNCHANGING, useLoad } from '../lib/load';
import { blame } from '../lib/refusals';
import { route } from '../lib/router';
import { toast } from '../lib/toast';
import { FailureChain } from './failure';
import { FormContext } from './field';
import { Await, Notice } from './layout';

export type { Fields } from '../lib/fields';
export { Field } from './field';

export interface Action {
  label: ComponentChildren;
  isDangerous?: boolean;
  /** Set if it changes nothing in the mesh. Any other action is left out for a viewer. */
  isForViewers?: boolean;
  /** By the name of a field, a pattern for the API's refusals that are about it. */
  blames?: Record<string, RegExp>;
  /**
   * A string result closes the dialog and is shown as a toast. An element is shown in the dialog, which stays open.
   * A `FieldError` is shown beside its field.
   *
   * `idempotencyKey` is the same at each press in one dialog, so a repeat is safe. It changes only with what the
   * fields hold, since the mesh would drop a corrected request as a duplicate.
   */
  run(fields: Fields, idempotencyKey: string): Promise<string | JSX.Element>;
}

export interface DialogContent {
  body: ComponentChildren;
  /** Without an action, the dialog only informs. */
  action?: Action;
}

export interface DialogOptions extends DialogContent {
  title: string;
}

interface PreviewOptions<T> {
  title: string;
  /** It is read once, so the action gets exactly what the person saw. */
  read(signal: AbortSignal): Promise<T>;
  show(preview: T): DialogContent;
}

// The open dialog is held outside the pages, so that their live updates cannot take away what someone is typing.
const current = new Cell<{ title: string; content: JSX.Element } | undefined>(undefined);
route.subscribe(() => current.set(undefined));

export function openDialog({ title, ...content }: DialogOptions): void {
  current.set({ title, content: <Form title={title} {...content} /> });
}

/** Opens a dialog whose words and action depend on something that must be read first. */
export function openPreview<T>(options: PreviewOptions<T>): void {
  current.set({ title: options.title, content: <Preview {...options} /> });
}

export function DialogHost(): JSX.Element | null {
  const shown = useCell(current);
  const element = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => element.current?.showModal(), [shown]);
  if (!shown) return null;
  return (
    <dialog
      key={shown}
      ref={element}
      aria-label={shown.title}
      onClose={() => current.value === shown && current.set(undefined)}
    >
      {shown.content}
    </dialog>
  );
}

function Preview<T>({ title, read, show }: PreviewOptions<T>): JSX.Element {
  const loaded = useLoad(async (signal) => show(await read(signal)), [], UNCHANGING);
  return <Form title={title} {...(loaded.data ?? { body: <Await loaded={loaded}>{() => null}</Await> })} />;
}

/** `crypto.randomUUID()` is missing from a page that is served without TLS. */
function randomKey(): string {
  return Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) => byte.toString(16).padStart(2, '0')).join('');
}

function Refusal({ error }: { error: unknown }): JSX.Element {
  if (!(error instanceof ApiError && error.failure)) return <Notice>{messageOf(error)}</Notice>;
  return (
    <Notice>
      <div class="stack tight">
        {!error.summary.includes(error.failure.message) && <p>{error.summary}</p>}
        <FailureChain failure={error.failure} isBrief />
      </div>
    </Notice>
  );
}

function Form({ title, body, action: offered }: DialogOptions): JSX.Element {
  const action = canOperate() || offered?.isForViewers ? offered : undefined;
  const form = useRef<HTMLFormElement>(null);
  const [keys] = useState(() => new Map<string, string>());
  const [fields, setFields] = useState<Fields>({});
  const [state, setState] = useState<{ isBusy?: boolean; refusal?: FieldError; answer?: JSX.Element }>({});
  const readFields = (): Fields => Object.fromEntries(new FormData(form.current!)) as Fields;
  const close = (): void => form.current?.closest('dialog')!.close();
  useLayoutEffect(() => setFields(readFields()), [body]);

  async function submit(event: Event): Promise<void> {
    event.preventDefault();
    if (!action || state.isBusy) return;
    const given = readFields();
    const request = JSON.stringify(given);
    if (!keys.has(request)) keys.set(request, randomKey());
    setState({ isBusy: true });
    try {
      const answer = await action.run(given, keys.get(request)!);
      if (typeof answer === 'string') {
        toast(answer);
        close();
      } else setState({ answer });
    } catch (error) {
      refuse(error, blame(error, Object.keys(given), action.blames));
    }
    noteChange();
  }

  function refuse(error: unknown, refusal: FieldError | undefined): void {
    if (!form.current) return toast(messageOf(error), 'red');
    setState(refusal ? { refusal } : { answer: <Refusal error={error} /> });
    if (!refusal) return;
    const input = form.current.querySelector<HTMLElement>(`[name="${CSS.escape(refusal.field)}"]`)!;
    input.closest('details')?.setAttribute('open', '');
    input.focus();
  }

  return (
    <form ref={form} class="stack" onSubmit={submit} onInput={() => setFields(readFields())} autocomplete="off">
      <h2>{title}</h2>
      <FormContext.Provider value={{ fields, refusal: state.refusal }}>{body}</FormContext.Provider>
      {state.answer}
      <footer class="row">
        <button type="button" class="button" onClick={close}>
          Close
        </button>
        {action && (
          <button class={`button primary ${action.isDangerous ? 'danger' : ''}`} aria-busy={state.isBusy}>
            {action.label}
          </button>
        )}
      </footer>
    </form>
  );
}
