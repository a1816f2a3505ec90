import { ambient } from './ambient';

/**
 * True in the code of a run that first ran while its namespace was in format 1. Such code must see what a node of that
 * format shows it, since its history was made that way and such a node may still replay it. See docs/format.md.
 */
export function inFormat1Run(): boolean {
  return (ambient.getStore()?.liveRun as { isFormat1?: boolean } | undefined)?.isFormat1 === true;
}
