import type { EventOf, RunEvent } from '../../../engine/events';
import type { StoredEntity } from '../../../engine/feature-records';
import type { Converter } from '../../../payload/converter';
import { loadChange, loadDocument, storeJson } from '../changes';
import { applyChange, checkEntitySize, type JsonObject } from '../document';

/** The entity that a reset run begins with, and its events without the changes that no longer fit the document. */
export async function rewindEntity(
  converter: Converter,
  journal: RunEvent[],
): Promise<{ events: RunEvent[]; entity?: StoredEntity }> {
  const changes = journal.filter((event) => event.type === 'entityChanged' || event.type === 'entityChangedOutside');
  if (changes.length === 0) return { events: journal };
  const { entity: first } = (journal[0] as EventOf<'started'>).spec;
  let document = await loadDocument(converter, first);
  const unfit = new Set<RunEvent>();
  (await converter.decode(changes)).forEach((event, index) => {
    const change = loadChange(event);
    try {
      const after: JsonObject = applyChange(document, change);
      if (event.type === 'entityChangedOutside') checkEntitySize(after);
      document = after;
    } catch {
      unfit.add(changes[index]);
    }
  });
  const entity = await converter.encode({ ...first, value: storeJson(document) });
  return { events: journal.filter((event) => !unfit.has(event)), entity };
}
