const OVERFLOW = '__other__';
const MAX_VALUE_LENGTH = 200;

/** prom-client keys its series by joining labels with `:` and `,`, and a lone surrogate would spoil the scrape. */
export function safeLabel(name: string): string {
  return name.replace(/[\p{Cc}\p{Cs},]/gu, '_');
}

/** Lets the first `limit` names through as label values, and lumps the rest together. */
export class LabelValues {
  private readonly values = new Map<string, string>();

  constructor(private readonly limit: number) {}

  of(name: string): string {
    const known = this.values.get(name);
    if (known !== undefined) return known;
    if (this.values.size >= this.limit || name.length > MAX_VALUE_LENGTH) return OVERFLOW;
    const value = safeLabel(name);
    this.values.set(name, value);
    return value;
  }
}
