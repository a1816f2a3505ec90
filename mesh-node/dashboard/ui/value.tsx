import { type ComponentChildren, createContext, type JSX } from 'preact';
import { useContext, useLayoutEffect, useMemo, useRef, useState } from 'preact/hooks';
import type { EncodedPayload } from '../../http/types';
import { server } from '../lib/api';
import { useCell } from '../lib/cell';
import { decodePayload, encodingOf } from '../lib/codec';
import { formatBytes, shorten } from '../lib/format';
import { type Loaded, UNCHANGING, useLoad } from '../lib/load';
import { isEncoded, isTruncated, unescaped } from '../lib/payloads';
import { codecAuthorization } from '../lib/settings';
import { toast } from '../lib/toast';
import { Icon } from './icon';
import { Notice } from './layout';

const MAX_COLOURED = 20_000;
const MAX_SHOWN = 300_000;
const MAX_COLUMNS = 80;
/** These sizes must match the style sheet. */
const CHARACTER_PX = 7.2;
const PADDING_PX = 60;
const TOKEN = /("(?:[^"\\]|\\[^])*":?|-?\d[\d.e+-]*|true|false|null)/;

/** A function that reloads the data of the enclosed values, with no payload truncated. */
export const LoadInFull = createContext<(() => void) | undefined>(undefined);

export function Copy({ text, what }: { text: string; what: string }): JSX.Element | null {
  // Browsers give the clipboard to secure pages only.
  if (!navigator.clipboard) return null;
  const copy = (): Promise<void> =>
    navigator.clipboard.writeText(text).then(
      () => toast(`Copied the ${what}.`),
      () => toast('The browser refused to copy.', 'red'),
    );
  return (
    <button type="button" class="button bare" aria-label={`Copy the ${what}`} title={`Copy the ${what}`} onClick={copy}>
      <Icon name="copy" />
    </button>
  );
}

/** Indented JSON, with each object or array on one line if that fits into `columns`. */
function layOut(value: unknown, columns: number, indent = '', key = ''): string {
  if (typeof value !== 'object' || value === null) return key + (JSON.stringify(value) ?? 'undefined');
  const isList = Array.isArray(value);
  const [open, close] = isList ? '[]' : '{}';
  const members = Object.entries(value).map(([name, member]) =>
    layOut(member, columns, `${indent}  `, isList ? '' : `${JSON.stringify(name)}: `),
  );
  const inner = members.join(', ');
  const line = key + (isList || !inner ? `${open}${inner}${close}` : `{ ${inner} }`);
  if (!inner || (indent.length + line.length < columns && !line.includes('\n'))) return line;
  return `${key}${open}\n${members.map((member) => `${indent}  ${member}`).join(',\n')}\n${indent}${close}`;
}

function colour(json: string): ComponentChildren {
  return json.split(TOKEN).map((part, index) => {
    if (index % 2 === 0) return part;
    return (
      <span class={part.endsWith(':') ? 'json-key' : part.startsWith('"') ? 'json-text' : 'json-atom'}>{part}</span>
    );
  });
}

export function Json({ value }: { value: unknown }): JSX.Element {
  const box = useRef<HTMLDivElement>(null);
  const [columns, setColumns] = useState(MAX_COLUMNS);
  useLayoutEffect(() => setColumns(Math.min(MAX_COLUMNS, (box.current!.clientWidth - PADDING_PX) / CHARACTER_PX)), []);
  return useMemo(() => {
    const json = JSON.stringify(value, null, 2) ?? 'undefined';
    return (
      <div class="value" ref={box}>
        <pre>{json.length > MAX_COLOURED ? shorten(json, MAX_SHOWN) : colour(layOut(value, columns))}</pre>
        <Copy text={json} what="value" />
      </div>
    );
  }, [value, columns]);
}

/** What an encoded payload holds, if there is a codec server. Any other payload is given back as it is. */
export function useDecoded(payload: unknown): Loaded<{ value: unknown } | undefined> {
  const encoded = isEncoded(payload) && server.value?.codecServer ? payload.$encoded : undefined;
  const decoded = useLoad(
    async (signal) => encoded && { value: await decodePayload(encoded, signal) },
    [encoded?.data, useCell(codecAuthorization)],
    UNCHANGING,
  );
  return isEncoded(payload) ? decoded : { data: { value: unescaped(payload) } };
}

function Decoded({ payload }: { payload: EncodedPayload }): JSX.Element {
  const { data, error } = useDecoded(payload);
  if (data) return <Json value={data.value} />;
  if (error) return <Notice tone="amber">{error.message}</Notice>;
  return (
    <p class="row soft">
      <Icon name="lock" /> <span class="tag">{encodingOf(payload.$encoded)}</span>
      {server.value?.codecServer ? 'Decoding…' : 'To read it, start the node with --codec-server.'}
    </p>
  );
}

/** One payload, in any of the API's forms. */
export function Value({ payload }: { payload: unknown }): JSX.Element {
  const loadInFull = useContext(LoadInFull);
  if (isEncoded(payload)) return <Decoded payload={payload} />;
  if (!isTruncated(payload)) return <Json value={unescaped(payload)} />;
  const size = formatBytes(payload.$truncated.bytes);
  return (
    <div class="value stack tight">
      <pre>{payload.$truncated.preview}…</pre>
      <p class="soft">
        {loadInFull ? (
          <button class="button small" onClick={loadInFull}>
            Load all {size}
          </button>
        ) : (
          `The start of ${size}`
        )}
      </p>
    </div>
  );
}

export function Values({ payloads }: { payloads: unknown[] }): JSX.Element {
  if (payloads.length === 0) return <p class="soft">None</p>;
  return (
    <div class="stack tight">
      {payloads.map((payload) => (
        <Value payload={payload} />
      ))}
    </div>
  );
}
