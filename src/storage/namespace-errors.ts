import { StoreError } from './store';

const CLUSTERED =
  'If a single server has just been made part of a cluster, stop it NOW and start it alone again: a cluster hides its ' +
  'streams, and deletes them after 30 s. See "From one server to three" in the manual. Otherwise check';
const RESTORE = 'the address or, if the data is lost, stop the nodes and run "jetmesh restore".';
const AFRESH = 'restart once with --create-namespace afresh, or the connection option createNamespace: "afresh".';

function remedy(isClustered: boolean = true): string {
  return `${isClustered ? CLUSTERED : 'Check'} ${RESTORE}`;
}

/** The server does not have a namespace that must exist. It may come back, so nodes wait for it. */
export class NamespaceMissingError extends StoreError {
  constructor(namespace: string, isClustered?: boolean) {
    super(
      'refused',
      `The namespace "${namespace}" should exist, but NATS does not have it, and it is not made anew without its ` +
        `runs. ${remedy(isClustered)} If you emptied the server on purpose, ${AFRESH}`,
    );
  }
}

/** The server has another namespace under the name of the one that was known. */
export function namespaceReplaced(
  namespace: string,
  createdAtMs: number | undefined,
  isClustered?: boolean,
): StoreError {
  const when = createdAtMs === undefined ? '' : ` at ${new Date(createdAtMs).toISOString()}`;
  return new StoreError(
    'refused',
    `The namespace "${namespace}" is not the one that was here before: it was created${when}, and lacks the runs of ` +
      `the other. ${remedy(isClustered)} To use it as it is, ${AFRESH}`,
  );
}

export function beingRestored(namespace: string): StoreError {
  return new StoreError(
    'refused',
    `The namespace "${namespace}" is being restored. Wait for the restore, or run it again if it has stopped.`,
  );
}
