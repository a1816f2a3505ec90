import { NamespaceMissingError } from '../namespace-errors';
import { isDenial } from '../store';
import type { StreamSettings } from './account';
import { hasApiCode, STREAM_NOT_FOUND } from './errors';
import type { Link } from './link';

/** In the metadata of the mesh bucket's stream: the replicas that an operator has set for the namespace. */
export const REPLICAS_METADATA = 'jetmesh.replicas';

/** The stream of the mesh bucket. It is the first of a namespace to be made, and so stands for the whole. */
export class MeshStream {
  /** Set once the namespace is known to have existed. */
  mustExist: boolean;
  private asking: Promise<StreamSettings> | undefined;

  constructor(
    private readonly link: Link,
    private readonly namespace: string,
    readonly name: string,
  ) {
    this.mustExist = link.options.createNamespace === 'never';
  }

  /** The settings that the namespace gives a new stream. Throws if the namespace has gone. */
  beforeCreating(stream: string): Promise<StreamSettings> {
    if (stream === this.name && !this.mustExist) return Promise.resolve({});
    return (this.asking ??= this.ask().finally(() => (this.asking = undefined)));
  }

  private async ask(): Promise<StreamSettings> {
    try {
      const path = `STREAM.INFO.${this.name}`;
      const { config } = await this.link.api<{ config: { metadata?: Record<string, string> } }>(path);
      const replicas = Number(config.metadata?.[REPLICAS_METADATA]);
      return replicas >= 1 ? { num_replicas: replicas } : {};
    } catch (error) {
      // A login that may not ask has no way to tell.
      if (isDenial(error)) return {};
      if (!hasApiCode(error, STREAM_NOT_FOUND)) throw error;
      if (this.mustExist) throw new NamespaceMissingError(this.namespace, this.link.isClustered);
      return {};
    }
  }
}
