import { knownOptions } from '../../src/base/option-checks';
import { show } from '../../src/base/show';
import { ApiError } from './errors';
import type { Grant } from './tokens';

const ROLES = ['viewer', 'operator'] as const;
const LEAST_TOKEN_LENGTH = 16;

/** A viewer may read everything and change nothing. An operator may do everything. */
export type HttpRole = (typeof ROLES)[number];

/** A bearer token that stands for one person or service. */
export interface NamedToken {
  /** The identity that histories and the audit log show for whoever sends the token. */
  name: string;
  role: HttpRole;
  /** At least 16 characters. */
  token: string;
}

/** Whom `authorize` has recognised. */
export interface HttpUser {
  identity: string;
  role: HttpRole;
}

/** Whom the guard has let in. */
export interface Caller {
  identity: string;
  /** Set if the credential is this identity's alone. */
  verified?: true;
  role: HttpRole | 'scoped';
  grant?: Grant;
}

/** A viewer may call only what is listed here, so a new route is closed to viewers until it is added. */
const OPEN_TO_VIEWERS: ReadonlySet<string> = new Set([
  'get /asyncapi.json',
  'get /audit',
  'get /audit/status',
  'get /dead-letters',
  'get /dead-letters/{id}',
  'get /deployments',
  'get /doctor',
  'get /entities',
  'get /entity-count',
  'get /escalation-count',
  'get /escalations',
  'get /escalations/{id}',
  'get /events/mesh',
  'get /events/workflows',
  'get /hooks/{token}',
  'get /info',
  'get /namespace',
  'get /nodes',
  'get /openapi.json',
  'get /schedules',
  'get /schedules/{id}',
  'get /task-queues',
  'get /task-queues/{taskQueue}/backlog',
  'get /throttle',
  'get /triggers',
  'get /versions',
  'get /whoami',
  'get /workflow-count',
  'get /workflow-failures',
  'get /workflows',
  'get /workflows/{id}',
  'get /workflows/{id}/entity',
  'get /workflows/{id}/events',
  'get /workflows/{id}/history',
  'get /workflows/{id}/result',
  'get /workflows/{id}/streams',
  'get /workflows/{id}/streams/{name}',
  // A query is a POST only because it has arguments. Nothing that its handler does is stored.
  'post /workflows/{id}/queries/{name}',
  'page /metrics',
]);

export function checkRole({ role }: Caller, method: string, path: string): void {
  if (role !== 'viewer' || OPEN_TO_VIEWERS.has(`${method} ${path}`)) return;
  throw new ApiError(403, 'readOnly', 'A viewer may not do this.', 'Use a token with the role operator.');
}

export function isHttpUser(value: unknown): value is HttpUser {
  const { identity, role } = (value ?? {}) as HttpUser;
  return typeof identity === 'string' && identity !== '' && ROLES.includes(role);
}

const checkToken = knownOptions('A named token', ['name', 'role', 'token']);

/** No error here shows a token, or a field that may be one by mistake. */
export function checkNamedTokens(tokens: NamedToken[], shared: string | undefined): NamedToken[] {
  if (!Array.isArray(tokens) || tokens.length === 0)
    throw new TypeError('tokens must be an array of at least one { name, role, token }.');
  const seen = new Set([shared]);
  return tokens.map((each, index) => {
    checkToken(each);
    const { name, role, token } = each;
    const which = `Named token ${index + 1}`;
    if (!ROLES.includes(role))
      throw new TypeError(`${which} must have the role ${ROLES.map((it) => show(it)).join(' or ')}.`);
    if (typeof name !== 'string' || !/^[\p{L}\p{N}_.@+-]{1,100}$/u.test(name))
      throw new TypeError(`${which} must have a name of up to 100 letters, digits and _ . @ + -.`);
    if (typeof token !== 'string' || token.length < LEAST_TOKEN_LENGTH || /[^!-~]/.test(token)) {
      const rule = `at least ${LEAST_TOKEN_LENGTH} characters of printable ASCII, with no spaces`;
      throw new TypeError(`${which} must be ${rule}. "openssl rand -hex 32" makes one.`);
    }
    if (seen.has(token)) throw new TypeError(`${which} is the same as another token. Give each its own.`);
    seen.add(token);
    return { name, role, token };
  });
}
