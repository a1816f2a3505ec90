import { useState } from 'preact/hooks';
import { get } from '../lib/api';
import { type Loaded, useLoad } from '../lib/load';
import { MAX_PAYLOAD_BYTES } from '../lib/payloads';

const EVERY_MS = 3_000;
const WHOLE_EVERY_MS = 15_000;

/**
 * Follows one item of a list. Its large payloads are cut short until `loadInFull` is called. Once it `isFinal`,
 * it is read again only when the page changes something.
 */
export function useDetails<T>(
  url: string,
  isFinal: (item: T) => boolean = () => false,
): { loaded: Loaded<T>; loadInFull(): void } {
  const [wholeUrl, setWholeUrl] = useState<string>();
  const isWhole = wholeUrl === url;
  const loaded = useLoad(
    (signal) => get<T>(isWhole ? inFull(url) : url, signal),
    [url, isWhole],
    (item) => (isFinal(item) ? Infinity : isWhole ? WHOLE_EVERY_MS : EVERY_MS),
  );
  return { loaded, loadInFull: () => setWholeUrl(url) };
}

export function inFull(url: string): string {
  return `${url}?maxPayloadBytes=${MAX_PAYLOAD_BYTES}`;
}
