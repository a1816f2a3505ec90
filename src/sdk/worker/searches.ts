import { entityRows } from '../../features/entities/search/rows';
import type { NodeParts } from '../../node/mesh-node';
import { defaultConverter } from '../../payload/converter';
import { IndexService } from '../../search/index-service';
import { runRows } from '../../search/rows';

/** Entities are read without the node's codecs, so that a client learns nothing that it could not read itself. */
export function serveSearches({ mesh, logger }: NodeParts): IndexService {
  return new IndexService(mesh, logger, { runs: runRows, entities: entityRows(defaultConverter) });
}
