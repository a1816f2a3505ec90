import type * as Ajv from 'ajv';
import { at, type Spot } from '../mapping/compile';
import { type Fields, isFields } from '../mapping/values';
import { quote } from './faults';
import type { SchemaCheck } from './model';

const MAX_NAME_BYTES = 400;
const DATA_KEYWORDS = new Set(['const', 'enum']);

/** Reads typed values from a manifest. It notes a fault for a wrong value and goes on, so that all faults are found. */
export class Reader {
  private ajv: Ajv.default | undefined;

  constructor(
    readonly fault: (spot: Spot, cause: string) => void,
    private readonly enforcesSchemas: boolean,
  ) {}

  fields(spot: Spot, what: string): Fields {
    const value = at(spot) ?? {};
    if (isFields(value)) return value;
    this.fault(spot, `${what} must be a map of names to values, but is ${quote(value)}.`);
    return {};
  }

  /** The items of a list of maps. */
  items(spot: Spot, what: string): Fields[] {
    const value = at(spot) ?? [];
    if (!Array.isArray(value)) {
      this.fault(spot, `${what} must be a list. Begin each item with "- ".`);
      return [];
    }
    for (const [index, item] of value.entries()) {
      if (!isFields(item)) this.fault([value, index], `An item of ${what} must be a map, but is ${quote(item)}.`);
    }
    return value.filter(isFields);
  }

  name(spot: Spot, what: string): string | undefined {
    const value = at(spot);
    const text = typeof value === 'string' || typeof value === 'number' ? String(value) : '';
    if (text !== '' && Buffer.byteLength(text) <= MAX_NAME_BYTES) return text;
    const problem =
      value === undefined || value === null
        ? 'is missing'
        : `must be text of up to ${MAX_NAME_BYTES} bytes, but is ${quote(value)}`;
    this.fault(spot, `${what} ${problem}.`);
    return undefined;
  }

  schema(holder: unknown, key = 'schema'): SchemaCheck | undefined {
    const schema = this.enforcesSchemas && isFields(holder) ? holder[key] : undefined;
    if (schema === undefined || schema === null) return undefined;
    const { default: Validator } = require('ajv') as typeof Ajv;
    const ajv = (this.ajv ??= new Validator({
      strict: false,
      logger: false,
      addUsedSchema: false,
      ownProperties: true,
    }));
    try {
      const validate = ajv.compile(
        isFields(schema) ? { ...(withoutAny(schema) as Fields), $async: false } : (schema as boolean),
      );
      return (value) => (validate(value) ? undefined : ajv.errorsText(validate.errors));
    } catch (error) {
      this.fault([holder as Fields, key], `This schema cannot be enforced: ${(error as Error).message}.`);
      return undefined;
    }
  }
}

/** Manifests write `type: any`, which JSON Schema says by having no type. */
function withoutAny(schema: unknown): unknown {
  if (Array.isArray(schema)) return schema.map(withoutAny);
  if (!isFields(schema)) return schema;
  const kept = Object.entries(schema).filter(([key, value]) => key !== 'type' || value !== 'any');
  return Object.fromEntries(kept.map(([key, value]) => [key, DATA_KEYWORDS.has(key) ? value : withoutAny(value)]));
}
