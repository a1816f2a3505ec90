import { SourceMap } from 'node:module';

export const INLINE_MAP = '//# sourceMappingURL=data:application/json;base64,';

/** Rewrites the frames of a script that was compiled as `filename`, by the source map at the end of its `code`. */
export function stackMapper(
  code: string,
  filename: string,
  originalColumn: (line: number, column: number) => number = (_, column) => column,
): (stack: string) => string {
  const mapAt = code.lastIndexOf(INLINE_MAP);
  if (mapAt < 0) return (stack) => stack;
  let map: SourceMap | undefined;
  const position = new RegExp(`${filename.replace('.', '\\.')}:(\\d+):(\\d+)`, 'g');
  return (stack) =>
    stack.replace(position, (original, line: string, column: string) => {
      map ??= new SourceMap(JSON.parse(Buffer.from(code.slice(mapAt + INLINE_MAP.length), 'base64').toString()));
      const found = map.findEntry(Number(line) - 1, originalColumn(Number(line) - 1, Number(column) - 1));
      return 'originalSource' in found
        ? `${found.originalSource}:${found.originalLine + 1}:${found.originalColumn + 1}`
        : original;
    });
}
