import { BUILT_IN_PREFIX } from './built-in';

export const FETCH_ACTIVITY = `${BUILT_IN_PREFIX}fetch`;

/** The argument of the built-in fetch activity. Stored histories contain this shape and `FetchResponse`. */
export interface FetchRequest {
  url: string;
  method: string;
  headers: [name: string, value: string][];
  body?: Uint8Array;
  redirect: Request['redirect'];
}

export interface FetchResponse {
  url: string;
  redirected: boolean;
  status: number;
  statusText: string;
  headers: [name: string, value: string][];
  /** Unset if the response's status or the request's method allows no body. */
  body?: Uint8Array;
}
