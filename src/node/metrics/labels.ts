const OVERFLOW = '__other__';
const MAX_VALUE_LENGTH = 200;

/** Lets the first `limit` names through as label values, and lumps the rest together. */
export class LabelValues {
  private readonly values = new Map<string, string>();

  constructor(private readonly limit: number) {}

  of(name: string): string {
    const known = this.values.get(name);
    if (known !== undefined) return known;
    if (this.values.size >= this.limit || name.length > MAX_VALUE_LENGTH) return OVERFLOW;
    // prom-client keys its series by joining labels with `:` and `,`, and a lone surrogate would spoil the scrape.
    const value = name.replace(/[\p{Cc}\p{Cs},]/gu, '_');
    this.values.set(name, value);
    return value;
  }
}
