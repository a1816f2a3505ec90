// Writes parts of a search query, with the values escaped.
export function quote(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&')}"`;
}

export function equals(field: string, value: string): string {
  return `${field} = ${quote(value)}`;
}
