import type { JSX } from 'preact';

const RING = 'M14 8A6 6 0 1 1 2 8a6 6 0 0 1 12 0';

const PATHS = {
  runs: 'M2 3.5h7M5 8h9M3.5 12.5h7',
  mesh: 'M9.7 3.5a1.7 1.7 0 1 1-3.4 0 1.7 1.7 0 0 1 3.4 0M5 12a1.7 1.7 0 1 1-3.4 0A1.7 1.7 0 0 1 5 12M14.4 12a1.7 1.7 0 1 1-3.4 0 1.7 1.7 0 0 1 3.4 0M7.1 5 4.2 10.5M8.9 5l2.9 5.5M5 12h6',
  calendar: 'M2.5 3.5h11v10h-11zM2.5 6.8h11M5.5 2v2.5M10.5 2v2.5',
  letter: 'M2 3.5h12v9H2zM2 4.5l6 4.5 6-4.5',
  ledger: 'M3.5 2h9v12h-9zM6 5.2h4M6 8h4M6 10.8h2.5',
  person: 'M10.6 5a2.6 2.6 0 1 1-5.2 0 2.6 2.6 0 0 1 5.2 0M3 14c.3-2.8 2.3-4 5-4s4.7 1.2 5 4',
  settings: 'M2 5h6M12 5h2M2 11h2M8 11h6M10 3v4M6 9v4',
  keyboard: 'M1.5 4h13v8h-13zM5.5 9.6h5M4.5 6.6h.01M8 6.6h.01M11.5 6.6h.01',
  search: 'M11.5 7a4.5 4.5 0 1 1-9 0 4.5 4.5 0 0 1 9 0M10.5 10.5 14 14',
  check: 'm3 8.5 3.3 3.3L13 4.8',
  cross: 'm4 4 8 8M12 4l-8 8',
  play: 'M5 3.2v9.6L12.5 8z',
  pause: 'M5.5 3.5v9M10.5 3.5v9',
  stop: 'M4 4h8v8H4z',
  ban: `${RING}M3.8 3.8l8.4 8.4`,
  clock: `${RING}M8 4.8V8l2.2 1.4`,
  alert: `${RING}M8 5v3.5M8 11h.01`,
  onward: 'M2.5 8h11M9.5 4l4 4-4 4',
  rewind: 'M2.5 3v3.5H6M2.8 6.5A5.5 5.5 0 1 1 3 10.3',
  activity: 'M9 1.8 3.5 9H8l-1 5.2L12.5 7H8z',
  child: 'M4 2v5a3 3 0 0 0 3 3h6.5M10.5 7l3 3-3 3',
  signal:
    'M8 8h.01M5.5 5.5a3.5 3.5 0 0 0 0 5M10.5 5.5a3.5 3.5 0 0 1 0 5M3.4 3.4a6.5 6.5 0 0 0 0 9.2M12.6 3.4a6.5 6.5 0 0 1 0 9.2',
  update: 'M2.5 5.5h11L10.5 2.5M13.5 10.5h-11l3 3',
  send: 'M14 2 2 6.8l4.8 2.4L9.2 14zM14 2 6.8 9.2',
  hook: 'M11 2v8a3.5 3.5 0 0 1-7 0V7.5L6 9.5',
  flag: 'M3.5 14V2.5h9L10.5 6l2 3.5h-9',
  copy: 'M5.5 5.5h8v8h-8zM10.5 3V2.5h-8v8H3',
  lock: 'M3.5 7h9v6.5h-9zM5.5 7V5a2.5 2.5 0 0 1 5 0v2',
  download: 'M8 2v8M4.5 7 8 10.5 11.5 7M3 13.5h10',
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }): JSX.Element {
  return (
    <svg class="icon" viewBox="0 0 16 16" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}
