// UTF-8, for converters and codecs. It follows the interface of Temporal's `@temporalio/common/lib/encoding`.
const encoder = new TextEncoder();
const decoder = new TextDecoder();

/** Turns text into UTF-8. */
export function encode(text: string): Uint8Array {
  return encoder.encode(text);
}

/** Turns UTF-8 into text. */
export function decode(bytes: Uint8Array): string {
  return decoder.decode(bytes);
}
