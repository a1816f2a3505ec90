/** A set of integers as sorted, inclusive bounds: `[1, 3, 7, 7]` is 1, 2, 3 and 7. A fan-out stays a few bytes. */
export type Ranges = number[];

/** Adds a value above all that the set holds. */
export function appendToRanges(ranges: Ranges, value: number): void {
  if (ranges.at(-1) === value - 1) ranges[ranges.length - 1] = value;
  else ranges.push(value, value);
}

export function rangesHave(ranges: Ranges, value: number): boolean {
  return indexOfRange(ranges, value) >= 0;
}

export function removeFromRanges(ranges: Ranges, value: number): void {
  const index = indexOfRange(ranges, value);
  if (index < 0) return;
  const [first, last] = [ranges[index], ranges[index + 1]];
  if (first === last) ranges.splice(index, 2);
  else if (value === first) ranges[index] = value + 1;
  else if (value === last) ranges[index + 1] = value - 1;
  else ranges.splice(index + 1, 0, value - 1, value + 1);
}

function indexOfRange(ranges: Ranges, value: number): number {
  let low = 0;
  let high = ranges.length / 2 - 1;
  while (low <= high) {
    const middle = (low + high) >> 1;
    if (value < ranges[2 * middle]) high = middle - 1;
    else if (value > ranges[2 * middle + 1]) low = middle + 1;
    else return 2 * middle;
  }
  return -1;
}
