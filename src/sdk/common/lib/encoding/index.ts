// UTF-8, for converters and codecs. It follows the interface of Temporal's `@temporalio/common/lib/encoding`.
const encoder = new TextEncoder();
const decoder = new TextDecoder();

export function encode(text: string): Uint8Array {
  return encoder.encode(text);
}

export function decode(bytes: Uint8Array): string {
  return decoder.decode(bytes);
}
