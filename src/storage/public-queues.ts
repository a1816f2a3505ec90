import { SIGNAL_KEY } from './names';
import { isStoreError, type Queue, type Store } from './store';

// The queues that store what any NATS client publishes. A message is lost unless its queue exists by then.

export function startQueue(store: Store): Queue {
  return store.queue('starts', { publicPrefix: 'start' });
}

export function signalQueue(store: Store): Queue {
  return store.queue('signals', { publicKey: SIGNAL_KEY });
}

/**
 * Creates the signal queue, unless the account has no room for it or the login may not. A mesh that does not use it must
 * still start then. The node that reads signals tries again, and logs the cause.
 */
export async function offerSignalQueue(store: Store): Promise<void> {
  await signalQueue(store)
    .ensure()
    .catch((error: unknown) => {
      if (!isStoreError(error, 'full') && !isStoreError(error, 'refused')) throw error;
    });
}
