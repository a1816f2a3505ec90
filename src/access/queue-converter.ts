import { type Converter, defaultConverter } from '../payload/converter';
import { fingerprintOf } from '../payload/fingerprint';
import { LenientConverter } from '../payload/lenient-converter';
import { readConverterRecord } from '../storage/converter-records';
import type { Call } from './core';

/**
 * The converter with which a client may store someone else's plain JSON for a task queue. Undefined if it has none that
 * would store it as that queue does.
 */
export async function converterForQueue({ mesh, converter }: Call, taskQueue: string): Promise<Converter | undefined> {
  const record = mesh.store.inspector && (await readConverterRecord(mesh, taskQueue));
  if (!record) return converter;
  if (record.digest === '') return defaultConverter;
  const ofNode = converter instanceof LenientConverter ? converter.writesAs : undefined;
  const { digest, isExact, codecCount } = fingerprintOf(ofNode ?? converter);
  // A bundler may have renamed the classes of an application's own codecs. A node answers for every application.
  const mayBeRenamed = !ofNode && !isExact && !record.isExact && codecCount === record.codecCount;
  return digest === record.digest || mayBeRenamed ? converter : undefined;
}
