import { readFileSync, realpathSync, statSync } from 'node:fs';
import { dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import type { Spot } from '../mapping/compile';
import { type Fields, isFields, own, put } from '../mapping/values';
import { ManifestError, type ManifestFault, type Place, quote } from './faults';
import { decodeFile, MAX_DEPTH, MAX_VALUES, parseYaml, type Places } from './yaml';

const MAX_BYTES = 4 * 2 ** 20;
const INLINE = 'manifest';

/** A reference that cannot be followed. */
class BadReference extends Error {}

/** A manifest as plain values, with its aliases and references expanded, and the place of each value. */
export class ManifestSource {
  readonly root: unknown;
  readonly faults: ManifestFault[] = [];
  private readonly places: Places = new WeakMap();
  /** The parsed files, by the name that a `Place` has for each. */
  private readonly files = new Map<string, unknown>();
  /** The references that are being expanded. */
  private readonly following = new Set<object>();
  private readonly file: string;
  private readonly isInline: boolean;
  private bytesRead = 0;
  private values = 0;
  private characters = 0;

  constructor(pathOrYaml: string) {
    if (typeof pathOrYaml !== 'string')
      throw new TypeError('A manifest is given as the path of its file, or as YAML text.');
    this.isInline = pathOrYaml.trim().startsWith('app:') || pathOrYaml.includes('\n');
    this.file = this.isInline ? INLINE : pathOrYaml;
    const top = { file: this.file, line: 1, column: 1 };
    try {
      if (this.isInline) this.countBytes(pathOrYaml.length);
      const document = this.isInline ? parseYaml(pathOrYaml, INLINE, this.places) : this.read(pathOrYaml, pathOrYaml);
      this.files.set(this.file, document);
      this.root = this.expand(document, top, 0, false);
    } catch (error) {
      throw error instanceof BadReference ? new ManifestError([{ ...top, cause: error.message }]) : error;
    }
  }

  /** Where a member is written or, if it is missing, where the object that should hold it begins. */
  placeOf([holder, key]: Spot): Place & { text?: string } {
    const members = this.places.get(holder);
    return members?.get(String(key)) ?? members?.get('') ?? { file: this.file, line: 1, column: 1 };
  }

  fault(spot: Spot, cause: string): void {
    const { file, line, column } = this.placeOf(spot);
    this.faults.push({ file, line, column, cause });
  }

  private expand(value: unknown, place: Place, depth: number, isInSchema: boolean): unknown {
    const { file, line, column } = place;
    const giveUp = (cause: string): never => {
      throw new ManifestError([...this.faults, { file, line, column, cause }]);
    };
    if (depth > MAX_DEPTH) giveUp(`With its aliases and references, it is nested more than ${MAX_DEPTH} deep.`);
    this.characters += typeof value === 'string' ? value.length : 0;
    if (++this.values > MAX_VALUES || this.characters > MAX_BYTES) {
      giveUp(`With its aliases and references, the manifest has more than ${MAX_VALUES} values or 4 MiB of text.`);
    }
    if (typeof value !== 'object' || value === null) return value;

    // A `$ref` within a schema of an inline manifest is left alone. Inline text has no folder to resolve it in, and a
    // schema that is not enforced is only documentation.
    const reference = own(value, '$ref');
    const isReference = typeof reference === 'string' && !(this.isInline && isInSchema);
    const target = isReference ? this.expandReference(value as Fields, depth, isInSchema) : undefined;
    if (isReference && (!isFields(target) || Object.keys(value).length === 1)) return target;

    const copy = Array.isArray(value) ? [] : { ...(target as Fields) };
    const members = new Map([...(this.places.get(target as Fields) ?? []), ['', { file, line, column }]]);
    this.places.set(copy, members);
    for (const [key, member] of Object.entries(value)) {
      if (isReference && key === '$ref') continue;
      const here = this.placeOf([value, key]);
      this.characters += key.length;
      members.set(key, here);
      put(copy, key, this.expand(member, here, depth + 1, isInSchema || key === 'schema'));
    }
    return copy;
  }

  private expandReference(holder: Fields, depth: number, isInSchema: boolean): unknown {
    const spot = [holder, '$ref'] as const;
    try {
      if (this.following.has(holder)) throw new BadReference('It leads back to itself.');
      this.following.add(holder);
      try {
        const [value, place] = this.locate(holder, depth);
        return this.expand(value, place, depth + 1, isInSchema);
      } finally {
        this.following.delete(holder);
      }
    } catch (error) {
      if (!(error instanceof BadReference)) throw error;
      this.fault(spot, `$ref ${quote(holder.$ref)} cannot be followed. ${error.message}`);
      return {};
    }
  }

  private locate(holder: Fields, depth: number): [unknown, Place] {
    if (depth > MAX_DEPTH || ++this.values > MAX_VALUES)
      throw new BadReference('It passes through too many references.');
    const [path, pointer = ''] = (holder.$ref as string).split('#');
    const from = this.placeOf([holder, '$ref']).file;
    const file = path === '' ? from : this.open(from, unescape(path));
    let value = this.files.get(file);
    let place: Place = { file, line: 1, column: 1 };
    for (const step of pointer.split('/').filter(Boolean)) {
      const key = unescape(step).replaceAll('~1', '/').replaceAll('~0', '~');
      for (let hops = 1; own(value, key) === undefined && typeof own(value, '$ref') === 'string'; hops++) {
        [value] = this.locate(value as Fields, depth + hops);
      }
      if (typeof value !== 'object' || own(value, key) === undefined)
        throw new BadReference(`${file} has no ${quote(key)} there.`);
      place = this.placeOf([value!, key]);
      value = own(value, key);
    }
    return [value, place];
  }

  /**
   * Reads a file that a `$ref` names, and gives its name. The path must be inside the manifest's folder, which is
   * checked before the file system is touched, and again once symbolic links are resolved.
   */
  private open(from: string, path: string): string {
    if (/^([a-z][a-z\d+.-]+:|[\\/]{2})/i.test(path))
      throw new BadReference('Only files beside the manifest are read, and no URLs.');
    if (this.isInline) throw new BadReference('Deploy the manifest by its path, so that it has a folder.');
    const folder = dirname(this.file);
    const file = isAbsolute(path) ? path : join(dirname(from), path.replaceAll('\\', '/'));
    if (resolve(file) === resolve(this.file)) return this.file;
    if (this.files.has(file)) return file;
    checkInside(resolve(folder), resolve(file));
    const real = attempt(file, () => realpathSync(file));
    checkInside(realpathSync(folder), real);
    this.files.set(file, this.read(real, file));
    return file;
  }

  private read(path: string, name: string): unknown {
    const stats = attempt(name, () => statSync(path));
    if (!stats.isFile()) throw new BadReference(`${name} is not a file.`);
    this.countBytes(stats.size);
    return parseYaml(
      decodeFile(
        attempt(name, () => readFileSync(path)),
        name,
      ),
      name,
      this.places,
    );
  }

  private countBytes(bytes: number): void {
    if ((this.bytesRead += bytes) > MAX_BYTES)
      throw new BadReference('A manifest and its files may have 4 MiB in all.');
  }
}

function checkInside(folder: string, path: string): void {
  const way = relative(folder, path);
  if (way.split(sep)[0] === '..' || isAbsolute(way))
    throw new BadReference("It is outside the manifest's folder. Move it inside.");
}

function attempt<T>(name: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new BadReference(code === 'ENOENT' ? `There is no file ${name}.` : `${name} cannot be read (${code}).`);
  }
}

function unescape(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
