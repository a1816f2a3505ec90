import { Cell } from './cell';

const MAX_TOASTS = 4;
const SHOWN_MS = 6_000;

type ToastTone = 'green' | 'red';

export const toasts = new Cell<{ text: string; tone: ToastTone }[]>([]);

export function toast(text: string, tone: ToastTone = 'green'): void {
  const added = { text, tone };
  toasts.set([...toasts.value, added].slice(-MAX_TOASTS));
  setTimeout(() => toasts.set(toasts.value.filter((other) => other !== added)), SHOWN_MS);
}
