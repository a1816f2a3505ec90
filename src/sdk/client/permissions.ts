import { ValueError } from '../../base/errors';
import { checkName } from '../../base/limits';
import { knownOptions } from '../../base/option-checks';
import { show } from '../../base/show';
import { readSwitch } from '../../base/switches';
import { RELEASED_LANE, WAITING_LANE } from '../../engine/lanes';
import { outputBucket, STREAM_SUBJECT } from '../../features/streams/stream-log';
import { QUORUM_SUBJECT, QUORUM_GROUP } from '../../quorum/channels';
import { CODE_BUCKET } from '../../quorum/deployments';
import { SERVICE_NAME } from '../../quorum/discovery';
import { ALL_QUEUES } from '../../quorum/limiter';
import { checkNamespace } from '../../storage/checks';
import { CONTROL_KEY } from '../../storage/control';
import { EVENT_SUBJECT } from '../../storage/events';
import { namespaceToken, queueToken, TASK_SUBJECT, TASK_VERBS, taskSubject, workBucket } from '../../storage/names';
import { streamName } from '../../storage/nats/stream';
import { discoverySubjects, DOMAIN_RULE, inDomain, isDomain } from '../../storage/nats/subjects';
import { MESH_BUCKET } from '../../storage/settings';

const ROLES = ['viewer', 'client', 'activities', 'tasks', 'node', 'operator'] as const;
/**
 * A node gets a JSON message on two subscriptions, and the server counts the second delivery as a response. By default
 * the permission to answer ends after two minutes, which is shorter than the longest wait for a result.
 */
const RESPONSES = { max: 2, expires: '10m' };
const DISCOVERY = discoverySubjects(SERVICE_NAME, '*');

/** The options of `natsPermissions()`. */
export interface PermissionOptions {
  /**
   * What the login may do.
   *
   * - `viewer`: read runs, schedules, dead letters and the audit log.
   * - `client`: also start, signal, query, cancel, reset, terminate and delete any run, and change schedules.
   * - `activities`: run the activities of one task queue, as a worker.
   * - `tasks`: poll for the tasks of one task queue from any language, and end them.
   * - `node`: run workflows and activities.
   * - `operator`: everything, including deploying code.
   */
  role: (typeof ROLES)[number];
  /** `default` by default. */
  namespace?: string;
  /** The `domain` option that the login connects with, if any. */
  domain?: string;
  /** For `activities` and `tasks`: the one queue that the worker serves. */
  taskQueue?: string;
  /** For `activities`: the queues of the workflows that give it tasks. Its own by default. */
  workflowQueues?: string[];
  /**
   * For `activities`: lets it write the streams of those workflows, as it always may on its own queue. It can then
   * also read their queues' streams.
   */
  streams?: boolean;
}

interface Subjects {
  allow: string[];
  deny?: string[];
}

/** What `natsPermissions()` gives. */
export interface RolePermissions {
  /** The login must connect with this `inboxPrefix`. A shared inbox would show it the replies to others. */
  inboxPrefix: string;
  /** The `permissions` of a user in nats-server's configuration, which takes JSON as it is. */
  permissions: { publish: Subjects; subscribe: Subjects; allow_responses?: { max: number; expires?: string } };
}

const checkOptions = knownOptions('natsPermissions()', [
  'role',
  'namespace',
  'domain',
  'taskQueue',
  'workflowQueues',
  'streams',
]);

/** The NATS permissions that a role needs. docs/operating.md says what they keep apart, and what they do not. */
export function natsPermissions(options: PermissionOptions): RolePermissions {
  checkOptions(options);
  const { domain } = options;
  if (domain && !isDomain(domain)) throw new ValueError(`domain is not valid: ${show(domain)}. ${DOMAIN_RULE}`);
  const { inboxPrefix, permissions } = forRole(options);
  // A leaf node checks a subject as it is sent, and a server of the domain checks it with the domain taken out.
  const inBothForms = (subjects: string[]): string[] => [
    ...new Set([...subjects, ...subjects.map((subject) => inDomain(subject, domain))]),
  ];
  const { allow, deny } = permissions.publish;
  const publish = { allow: inBothForms(allow), ...(deny && { deny: inBothForms(deny) }) };
  return { inboxPrefix, permissions: { ...permissions, publish } };
}

function forRole(options: PermissionOptions): RolePermissions {
  const { role, namespace = 'default' } = options;
  checkNamespace(namespace);
  if (!ROLES.includes(role)) throw new ValueError(`role must be one of ${ROLES.join(', ')}, but is ${show(role)}.`);
  if (role === 'activities') return forActivities(namespace, options);
  if (role === 'tasks') return forTasks(namespace, options);
  if (options.taskQueue !== undefined || options.workflowQueues !== undefined || readSwitch(options.streams)) {
    throw new ValueError(
      `Only the roles "activities" and "tasks" can be limited to a task queue, and "${role}" cannot.`,
    );
  }

  const bus = `jetmesh.${namespaceToken(namespace)}`;
  const quorum = `${bus}.${QUORUM_SUBJECT}`;
  const [mesh, code] = [MESH_BUCKET, CODE_BUCKET].map((name) => streamName(namespace, name));
  const stream = (...verbs: string[]): string[] => verbs.map((verb) => `$JS.API.STREAM.${verb}.*`);
  const shared = [`${bus}.>`, '$KV.>', '$JS.API.INFO', ...stream('INFO', 'MSG.GET', 'MSG.DELETE', 'PURGE')];
  const noDeploying = [`$KV.${code}.>`, `$JS.API.STREAM.PURGE.KV_${code}`, quorum];

  const heard = [
    'receipt.*',
    'run.*',
    `${STREAM_SUBJECT}.>`,
    `${EVENT_SUBJECT}.>`,
    `${QUORUM_SUBJECT}.reply.*`,
    `${QUORUM_SUBJECT}.user.*`,
  ].map((subject) => `${bus}.${subject}`);

  if (role === 'viewer') {
    const inboxPrefix = `_INBOX_${namespaceToken(namespace)}_viewer`;
    // Only what is named is allowed. A run's owner takes results on the subject of queries, so that one is not.
    const questions = [`${quorum}.all`, `${bus}.worker.*.has.*`, `${bus}.search.>`];
    const allow = ['$JS.API.INFO', ...stream('INFO', 'MSG.GET'), '$JS.API.CONSUMER.INFO.>', ...questions];
    return { inboxPrefix, permissions: { publish: { allow }, subscribe: { allow: [`${inboxPrefix}.>`, ...heard] } } };
  }
  if (role === 'client') {
    const inboxPrefix = `_INBOX_${namespaceToken(namespace)}_client`;
    const orders = [
      CONTROL_KEY,
      'settings',
      'node.>',
      'limit.>',
      'breaker.>',
      'converter.*',
      'partitions.*',
      'removal.*',
      'trigger.>',
    ].map((key) => `$KV.${mesh}.${key}`);
    const steering = [
      `$JS.API.STREAM.PURGE.KV_${mesh}`,
      `${quorum}.node.>`,
      `${bus}.roster.>`,
      `${bus}.${TASK_SUBJECT}.>`,
    ];
    return {
      inboxPrefix,
      permissions: {
        publish: { allow: [...shared, '$JS.API.CONSUMER.INFO.>'], deny: [...noDeploying, ...orders, ...steering] },
        subscribe: { allow: [`${inboxPrefix}.>`, ...heard] },
      },
    };
  }
  const allow = [...shared, ...stream('CREATE'), '$JS.API.CONSUMER.>', '$JS.ACK.>'];
  const inboxPrefix = `_INBOX_${namespaceToken(namespace)}_${role}`;
  return {
    inboxPrefix,
    permissions: {
      publish:
        role === 'node'
          ? { allow, deny: noDeploying }
          : { allow: [...allow, ...stream('DELETE', 'UPDATE'), '$JS.API.STREAM.NAMES', '$SRV.>'] },
      subscribe: { allow: [`${inboxPrefix}.>`, `${bus}.>`, ...DISCOVERY] },
      allow_responses: { ...RESPONSES },
    },
  };
}

function forTasks(namespace: string, { taskQueue, workflowQueues, streams }: PermissionOptions): RolePermissions {
  const name = checkName(taskQueue, 'taskQueue');
  if (workflowQueues !== undefined || readSwitch(streams))
    throw new ValueError('The role "tasks" takes only taskQueue. It serves the workflows of every queue.');
  const inboxPrefix = `_INBOX_${streamName(namespace, `tasks_${queueToken(name)}`)}`;
  const allow = TASK_VERBS.map((verb) => `jetmesh.${namespaceToken(namespace)}.${taskSubject(name, verb)}`);
  return { inboxPrefix, permissions: { publish: { allow }, subscribe: { allow: [`${inboxPrefix}.>`] } } };
}

function forActivities(namespace: string, { taskQueue, workflowQueues, streams }: PermissionOptions): RolePermissions {
  const queue = queueToken(checkName(taskQueue, 'taskQueue'));
  const callers = (workflowQueues ?? [taskQueue]).map((name) => queueToken(checkName(name, 'workflowQueues')));
  const bus = `jetmesh.${namespaceToken(namespace)}`;
  const quorum = `${bus}.${QUORUM_SUBJECT}`;
  const [mesh, work, dead, tasks] = [MESH_BUCKET, workBucket(taskQueue!), 'dead', `tasks_${queue}`].map((name) =>
    streamName(namespace, name),
  );
  const limits = [queue, ALL_QUEUES].map((scope) => `limit.${scope}.>`);
  const both = [`${bus}.worker.${queue}.>`, `${quorum}.user.*`, ...limits.map((key) => `${quorum}.${key}`)];
  const inboxPrefix = `_INBOX_${streamName(namespace, queue)}`;
  const streamQueues = new Set([taskQueue!, ...(readSwitch(streams) ? (workflowQueues ?? []) : [])]);
  const streaming = [...streamQueues].flatMap((name) => {
    const bucket = streamName(namespace, outputBucket(name));
    const notices = `${bus}.${STREAM_SUBJECT}.${queueToken(name)}.>`;
    const verbs = ['INFO', 'MSG.GET', ...(name === taskQueue ? ['PURGE'] : [])];
    return [notices, `$KV.${bucket}.>`, ...verbs.map((verb) => `$JS.API.STREAM.${verb}.KV_${bucket}`)];
  });
  const publish = [
    '$JS.API.INFO',
    ...[`KV_${mesh}`, `KV_${work}`, tasks].map((name) => `$JS.API.STREAM.INFO.${name}`),
    // Any worker may be the dispatcher, which reads waiting tasks and moves them.
    ...['MSG.GET', 'PURGE'].map((verb) => `$JS.API.STREAM.${verb}.${tasks}`),
    ...[WAITING_LANE, RELEASED_LANE].map((lane) => `${bus}.q.tasks_${queue}.${lane}.>`),
    `$JS.API.CONSUMER.INFO.${tasks}.*`,
    `$JS.API.CONSUMER.MSG.NEXT.${tasks}.*`,
    `$JS.ACK.${tasks}.>`,
    `$JS.ACK.*.*.${tasks}.>`,
    `$JS.API.STREAM.MSG.GET.KV_${mesh}`,
    `$JS.API.STREAM.MSG.GET.KV_${work}`,
    `$JS.API.STREAM.PURGE.KV_${work}`,
    `$KV.${work}.activity.>`,
    `$KV.${dead}.*.${queue}.>`,
    ...[`node.${queue}.*`, 'breaker.*', ...limits].map((key) => `$KV.${mesh}.${key}`),
    ...callers.flatMap((caller) => [`${bus}.report.${caller}.*`, `${bus}.q.inbox_${caller}.in.*`]),
    // An inbox with `max_bytes` is kept below that by its senders, who must see its size.
    ...callers.map((caller) => `$JS.API.STREAM.INFO.${streamName(namespace, `inbox_${caller}`)}`),
    ...streaming,
    `${quorum}.reply.*`,
    ...both,
  ];
  const subscribe = [`${inboxPrefix}.>`, quorum, `${quorum}.all`, `${quorum}.node.${queue}.*`, ...both];
  return {
    inboxPrefix,
    permissions: {
      publish: { allow: publish },
      // An activity worker answers pings, but must not be given an order, which its login could not store.
      subscribe: { allow: [...subscribe, ...DISCOVERY], deny: [`${quorum} ${QUORUM_GROUP}`] },
      allow_responses: { ...RESPONSES },
    },
  };
}
