import { BUILT_IN_PREFIX } from './built-in';

/**
 * The update by which a client starts a thread in a workflow. Its first argument is the name of the thread's function,
 * and the rest are passed to that function.
 */
export const THREAD_UPDATE = `${BUILT_IN_PREFIX}thread`;
