export const range = (length: number, from = 0) => Array.from({ length }, (_, index) => from + index);

export async function all<T>(source: AsyncIterable<T>) {
  const items: T[] = [];
  for await (const item of source) items.push(item);
  return items;
}
