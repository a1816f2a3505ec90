import type { ComponentChildren, JSX } from 'preact';
import { useEffect } from 'preact/hooks';
import { isGone, NoAnswerError } from '../lib/api';
import { useCell } from '../lib/cell';
import { outage } from '../lib/contact';
import { formatCount } from '../lib/format';
import type { Loaded } from '../lib/load';
import { Icon, type IconName } from './icon';
import type { Tone } from './status';

interface Parent {
  children?: ComponentChildren;
}

export function PageHead({ title, children }: Parent & { title: string }): JSX.Element {
  useEffect(() => void (document.title = `${title} · jetmesh`), [title]);
  return (
    <header class="page-head">
      <h1>{title}</h1>
      {children}
    </header>
  );
}

/** A titled box. With a `tone`, it is highlighted to call for attention. */
export function Card(props: Parent & { title: string; tools?: ComponentChildren; tone?: Tone }): JSX.Element {
  return (
    <section class={props.tone ? 'card alarm' : 'card'} data-tone={props.tone} aria-label={props.title}>
      <header>
        <h2>{props.title}</h2>
        {props.tools}
      </header>
      {props.children}
    </section>
  );
}

/** A name with its value. It renders nothing if the value is empty. */
export function Fact({ name, children }: Parent & { name: string }): JSX.Element | null {
  if (children === undefined || children === false || children === '') return null;
  return (
    <div>
      <dt>{name}</dt>
      <dd>{children}</dd>
    </div>
  );
}

export function Labelled({ name, children }: Parent & { name: string }): JSX.Element {
  return (
    <div class="stack tight">
      <h3>{name}</h3>
      {children}
    </div>
  );
}

/**
 * Each column is its heading, or its heading and the class that its cells have too. With `wraps`, a narrow screen shows
 * no headings and wraps each row, and a cell's `data-label` then says what it holds.
 */
export function Table({
  columns,
  wraps,
  children,
}: Parent & { columns: (string | [ComponentChildren, string])[]; wraps?: boolean }): JSX.Element {
  return (
    <div class="scroll">
      <table class={wraps ? 'wraps' : undefined}>
        <thead>
          <tr>
            {columns.map((column) =>
              typeof column === 'string' ? <th>{column}</th> : <th class={column[1]}>{column[0]}</th>,
            )}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </div>
  );
}

export const ACTIONS_COLUMN: [ComponentChildren, string] = [<span class="unseen">Actions</span>, 'end'];

export function Chip(props: Parent & { href: string; isCurrent: boolean; count?: number; tone?: Tone }): JSX.Element {
  return (
    <a class="chip" href={props.href} aria-current={props.isCurrent} data-tone={props.tone}>
      {props.children} {props.count !== undefined && <b>{formatCount(props.count)}</b>}
    </a>
  );
}

export function Empty({ icon, title, children }: Parent & { icon: IconName; title: string }): JSX.Element {
  return (
    <div class="empty">
      <Icon name={icon} />
      <h2>{title}</h2>
      <p>{children}</p>
    </div>
  );
}

export function Notice({ tone = 'red', children }: Parent & { tone?: Tone }): JSX.Element {
  return (
    <div class="notice" data-tone={tone} role={tone === 'red' ? 'alert' : undefined}>
      <Icon name="alert" />
      <div>{children}</div>
    </div>
  );
}

/**
 * Renders loaded data once there is some. If the latest read failed, the error is shown above the data, which is
 * marked as old. `gone` stands in for a thing that does not exist.
 */
export function Await<T>({
  loaded,
  gone,
  children,
}: {
  loaded: Loaded<T>;
  gone?: ComponentChildren;
  children: (data: T) => ComponentChildren;
}): JSX.Element {
  const { data, error } = loaded;
  // The shell says it once for the whole page.
  const isSaid = useCell(outage) && error instanceof NoAnswerError && data !== undefined;
  if (gone && isGone(error)) return <>{gone}</>;
  return (
    <>
      {error && !isSaid && (
        <div class="trouble">
          <Notice>
            {error.message}
            {data !== undefined && '\nWhat follows is from the last read that succeeded.'}
          </Notice>
        </div>
      )}
      {data !== undefined
        ? children(data)
        : !error && (
            <div class="loading" role="progressbar" aria-label="Loading">
              <i />
              <i />
              <i />
              <i />
            </div>
          )}
    </>
  );
}

/** A panel of details. Place it beside a list, inside a `.split`. */
export function SidePanel(props: Parent & { title: string; onClose(): void; tools?: ComponentChildren }): JSX.Element {
  return (
    <aside class="stack" aria-label="Details">
      <div class="row">
        <h2>{props.title}</h2>
        {props.tools}
        <button class="button bare" aria-label="Close the details" onClick={props.onClose}>
          <Icon name="cross" />
        </button>
      </div>
      {props.children}
    </aside>
  );
}

/** A card with a list, and beside it the `details` of one item. On a narrow screen they take the list's place. */
export function ListWithDetails<T>(props: {
  loaded: Loaded<T>;
  details?: ComponentChildren;
  /** Says what the list leaves out. */
  note?: string | false;
  children: (data: T) => ComponentChildren;
}): JSX.Element {
  return (
    <section class="card">
      <div class="split one-at-a-time">
        <div class="list">
          <Await loaded={props.loaded}>{props.children}</Await>
        </div>
        {props.details}
      </div>
      {props.note && <footer class="soft">{props.note}</footer>}
    </section>
  );
}
