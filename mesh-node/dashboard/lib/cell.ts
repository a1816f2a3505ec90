import { useEffect, useReducer } from 'preact/hooks';

/** An observable value. Components that subscribe to it render again when it changes. */
export class Cell<T> {
  readonly #listeners = new Set<() => void>();
  #value: T;

  constructor(value: T) {
    this.#value = value;
  }

  get value(): T {
    return this.#value;
  }

  set(value: T): void {
    this.#value = value;
    for (const listener of this.#listeners) listener();
  }

  subscribe(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }
}

export function useCell<T>(cell: Cell<T>): T {
  const [, render] = useReducer<number, void>((count) => count + 1, 0);
  const { value } = cell;
  useEffect(() => {
    if (cell.value !== value) render();
    return cell.subscribe(render);
  }, [cell]);
  return value;
}
