import { createHash } from 'node:crypto';
import { openEnvelope } from '../../../src/storage/records';
import type { Timeline } from './timeline';

const LONGEST_DETAIL = 260;

interface Line {
  atMs: number;
  who: string;
  what: string;
  body?: Uint8Array;
}

/** Everything that happened, in order. */
export class Trace {
  readonly lines: Line[] = [];

  constructor(private readonly time: Timeline) {}

  add(who: string, what: string, body?: Uint8Array): void {
    this.lines.push({ atMs: this.time.elapsed(), who, what, body });
  }

  hash(): string {
    const hash = createHash('sha256');
    for (const { atMs, who, what, body } of this.lines) {
      const isReport = body && what.includes('quorum.reply.');
      hash.update(`${atMs} ${who} ${what}\n`).update(isReport ? withoutRealProcess(body) : (body ?? ''));
    }
    return hash.digest('hex').slice(0, 16);
  }

  /** Without the nodes' heartbeats, and with run ids cut short. */
  print(): string {
    return this.lines
      .filter(({ what }) => !what.startsWith('tells roster'))
      .map(({ atMs, who, what, body }) => {
        const line = `${(atMs / 1000).toFixed(3).padStart(8)} ${who.padEnd(9)} ${what} ${body ? describe(body) : ''}`;
        return line
          .replace(/\b([0-9a-f]{8})-[0-9a-f-]{27}/g, '$1')
          .slice(0, what.length + LONGEST_DETAIL)
          .trimEnd();
      })
      .join('\n');
  }
}

/** A node reports its machine, process id and memory, which no seed decides and nothing acts on. */
function withoutRealProcess(body: Uint8Array): string {
  return JSON.stringify(openEnvelope(body, 'A message'), (key, part) =>
    ['host', 'pid', 'memory'].includes(key) ? undefined : part,
  );
}

function describe(body: Uint8Array): string {
  try {
    const [, value, blob] = openEnvelope(body, 'A message');
    return JSON.stringify(value ?? blob, (_, part) => (part?.type === 'Buffer' ? undefined : part)).replaceAll('"', '');
  } catch {
    return `(${body.length} bytes)`;
  }
}
