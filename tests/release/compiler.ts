// TypeScript 7, which builds the package, lacks the classic compiler API. This is the one that api-extractor runs.
import { createRequire } from 'node:module';
import type TS from '../../node_modules/@microsoft/api-extractor/node_modules/typescript';

export type { TS };
export const ts: typeof TS = createRequire(createRequire(import.meta.url).resolve('@microsoft/api-extractor'))(
  'typescript',
);
