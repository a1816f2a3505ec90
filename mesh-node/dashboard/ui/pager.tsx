import type { JSX } from 'preact';
import { linkWith } from '../lib/router';

interface Props {
  /** The token of the page that is shown, which the URL holds as `page`. The first page has none. */
  current?: string;
  next?: string;
  labels?: [first: string, next: string];
}

/** The foot of a list that is read in pages. A page token only leads onward, so the way back is to the first page. */
export function Pager({ current, next, labels = ['First page', 'Next page'] }: Props): JSX.Element | null {
  if (!current && !next) return null;
  return (
    <footer class="row">
      {current && (
        <a class="button small" href={linkWith({ page: undefined })}>
          {labels[0]}
        </a>
      )}
      {next && (
        <a class="button small push" href={linkWith({ page: next })}>
          {labels[1]}
        </a>
      )}
    </footer>
  );
}
