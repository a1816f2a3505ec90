/** A first-in, first-out list that stays cheap with millions of items. */
export class RevisionList {
  private items: number[] = [];
  private start = 0;

  /** Infinity if the list is empty. */
  get first(): number {
    return this.items[this.start] ?? Infinity;
  }

  push(revision: number): void {
    this.items.push(revision);
  }

  shift(): number {
    const revision = this.items[this.start++];
    if (2 * this.start >= this.items.length) [this.items, this.start] = [this.items.slice(this.start), 0];
    return revision;
  }

  /** Returns how many were dropped. */
  retain(keeps: (revision: number) => boolean): number {
    const before = this.items.length - this.start;
    [this.items, this.start] = [this.items.slice(this.start).filter(keeps), 0];
    return before - this.items.length;
  }
}
