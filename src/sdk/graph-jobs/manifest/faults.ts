export interface Place {
  /** The file's path as it was given or referred to. Inline text is called `manifest`. */
  file: string;
  line: number;
  column: number;
}

/** One thing that is wrong with a manifest, and where. */
export interface ManifestFault extends Place {
  cause: string;
}

const FAULTS_SHOWN = 50;

/** A manifest was refused. It lists every fault that was found, each with its file and line. */
export class ManifestError extends Error {
  override readonly name = 'ManifestError';
  readonly faults: ManifestFault[];

  constructor(found: ManifestFault[]) {
    const describe = ({ file, line, column, cause }: ManifestFault): string =>
      `${file}:${line}:${column}: ${cause}`.replace(/\p{Cc}/gu, ' ');
    // A YAML anchor that is used twice has its faults found twice, so duplicates are removed.
    const faults = [...new Map(found.map((fault) => [describe(fault), fault])).values()].sort(
      (a, b) => a.file.localeCompare(b.file) || a.line - b.line || a.column - b.column,
    );
    const lines = faults.slice(0, FAULTS_SHOWN).map(describe);
    if (faults.length > FAULTS_SHOWN) lines.push(`… and ${faults.length - FAULTS_SHOWN} more.`);
    super([`The manifest has ${faults.length} fault${faults.length === 1 ? '' : 's'}:`, ...lines].join('\n'));
    this.faults = faults;
  }
}

/** Quotes and shortens a value from a manifest or a caller, for an error message. */
export function quote(value: unknown): string {
  const text = JSON.stringify(value) ?? 'nothing';
  return text.length > 80 ? `${text.slice(0, 80)}…` : text;
}
