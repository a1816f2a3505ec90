import { NewerFormatError } from '../../engine/format';

/** The version of what a bundle and the node that loads it expect of each other. See docs/format.md. */
const BUNDLE_FORMAT = 1;

/**
 * A bundle's first line. The bundle states its own format, since it may be kept in a file, outside any record's
 * envelope.
 */
export const FORMAT_LINE = `//# jetmeshFormat=${BUNDLE_FORMAT}`;

/** A bundle that does not begin with the line, such as a manifest's, is in format 1. */
export function checkBundleFormat(code: string): void {
  const format = Number(/^\uFEFF?\/\/# jetmeshFormat=(\d+)/.exec(code)?.[1] ?? 1);
  if (format > BUNDLE_FORMAT) throw new NewerFormatError('The workflow bundle', format, BUNDLE_FORMAT);
}
