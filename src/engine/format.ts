/** The newest format that this release reads and writes. It refuses a newer one. See docs/format.md. */
export const FORMAT = 2;

export class NewerFormatError extends Error {
  override readonly name = 'NewerFormatError';

  constructor(what: string, format: number, known: number = FORMAT) {
    super(`${what} is in format ${format}, but this jetmesh reads formats up to ${known}. Upgrade jetmesh.`);
  }
}
