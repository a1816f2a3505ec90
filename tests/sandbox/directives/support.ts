import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

export const SHOP = fileURLToPath(new URL('./fixtures/shop.ts', import.meta.url));

/** As in `shop.ts:12:`, for the line that holds `text`. */
export function lineOf(text: string) {
  const at = readFileSync(SHOP, 'utf8')
    .split('\n')
    .findIndex((line) => line.includes(text));
  return `${SHOP}:${at + 1}:`;
}
