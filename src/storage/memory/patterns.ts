/** Compiles a pattern to a test of keys. */
export function matcher(pattern: string): (key: string) => boolean {
  const wanted = pattern.split('.');
  if (literalPrefix(pattern) === pattern) return (key) => key === pattern;
  const isOpen = wanted.at(-1) === '>';
  return (key) => {
    const tokens = key.split('.');
    if (isOpen ? tokens.length < wanted.length : tokens.length !== wanted.length) return false;
    return wanted.every((token, index) => token === '*' || token === '>' || token === tokens[index]);
  };
}

/** What comes before the first wildcard, with its dot. Without a wildcard, the whole pattern. */
export function literalPrefix(pattern: string): string {
  const wildcard = /(?<=^|\.)[*>](?=\.|$)/.exec(pattern);
  return wildcard ? pattern.slice(0, wildcard.index) : pattern;
}

/** Every prefix that `literalPrefix` could return for a pattern that matches the key. */
export function prefixesOf(key: string): string[] {
  const prefixes = ['', key];
  for (let dot = key.indexOf('.'); dot >= 0; dot = key.indexOf('.', dot + 1)) prefixes.push(key.slice(0, dot + 1));
  return prefixes;
}

/** Whether some key matches both patterns. */
export function overlap(first: string, second: string): boolean {
  const [left, right] = [first.split('.'), second.split('.')];
  for (let index = 0; index < Math.min(left.length, right.length); index++) {
    if (left[index] === '>' || right[index] === '>') return true;
    if (left[index] !== right[index] && left[index] !== '*' && right[index] !== '*') return false;
  }
  return left.length === right.length;
}
