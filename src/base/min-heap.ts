/** A binary heap. Items of equal rank come out in the order in which they went in. */
export class MinHeap<T> {
  private readonly nodes: { item: T; rank: number; order: number }[] = [];
  private pushes = 0;

  get first(): { readonly item: T; readonly rank: number } | undefined {
    return this.nodes[0];
  }

  push(item: T, rank: number): void {
    let index = this.nodes.push({ item, rank, order: this.pushes++ }) - 1;
    while (index > 0 && this.swapIfBefore(index, (index - 1) >> 1)) index = (index - 1) >> 1;
  }

  removeFirst(): void {
    const { nodes } = this;
    const last = nodes.pop();
    if (!last || nodes.length === 0) return;
    nodes[0] = last;
    for (let index = 0, child = 1; child < nodes.length; index = child, child = 2 * child + 1) {
      if (child + 1 < nodes.length && this.isBefore(child + 1, child)) child++;
      if (!this.swapIfBefore(child, index)) return;
    }
  }

  private isBefore(one: number, other: number): boolean {
    const [a, b] = [this.nodes[one], this.nodes[other]];
    return a.rank < b.rank || (a.rank === b.rank && a.order < b.order);
  }

  private swapIfBefore(child: number, parent: number): boolean {
    const { nodes } = this;
    if (!this.isBefore(child, parent)) return false;
    [nodes[child], nodes[parent]] = [nodes[parent], nodes[child]];
    return true;
  }
}
