// What the alert rules must say of a sound mesh and of each fault, as tests for `promtool test rules`.

const [ZERO, ONE, RISING] = ['0x30', '1x30', '0+600x30'];

/** A node at work, for half an hour. The values are in promtool's notation. */
const SOUND = {
  jetmesh_nats_connected: ONE,
  'jetmesh_stalled cause="consumer"': ZERO,
  'jetmesh_stalled cause="disconnected"': ZERO,
  'jetmesh_unserved role="activities"': ZERO,
  'jetmesh_nats_errors_total code="unavailable"': ZERO,
  jetmesh_activity_backlog: '5x30',
  jetmesh_workflow_backlog: '50x30',
  jetmesh_cached_workflows: '10x30',
  jetmesh_commits_total: RISING,
  jetmesh_activity_schedule_to_start_seconds_count: RISING,
  'jetmesh_activity_schedule_to_start_seconds_bucket le="1"': RISING,
  'jetmesh_activity_schedule_to_start_seconds_bucket le="60"': RISING,
  'jetmesh_activity_schedule_to_start_seconds_bucket le="+Inf"': RISING,
  'jetmesh_activity_attempts_total outcome="completed"': RISING,
  'jetmesh_activity_attempts_total outcome="failed"': '0+6x30',
  'jetmesh_workflows_closed_total status="completed"': RISING,
  'jetmesh_workflows_closed_total status="failed"': '0+6x30',
  'jetmesh_throttles limit="pause"': ZERO,
  jetmesh_paused_runs: ZERO,
  jetmesh_activities_retrying: '3x30',
  jetmesh_dead_letters: ZERO,
  jetmesh_scheduler_misses_total: ZERO,
  jetmesh_stream_losses_total: ZERO,
  'jetmesh_repairs_total problem="task"': ZERO,
  jetmesh_partitions: '16x30',
  jetmesh_partitions_owned: '16x30',
  nodejs_eventloop_lag_max_seconds: '0.1x30',
};

const BLOCKED = 'jetmesh_event_loop_blocked_seconds_total activity_type="render"';
const NO_STARTS = { jetmesh_activity_schedule_to_start_seconds_count: ZERO };

/** How each case differs from the sound node, and the only alert that may fire. */
export const CASES = [
  ['a sound node', {}],
  ['runs that are busy in memory', { jetmesh_commits_total: ZERO, jetmesh_workflow_backlog: '10x30' }],
  ['a queue paused on purpose', { ...NO_STARTS, 'jetmesh_throttles limit="pause"': ONE }],
  ['an election', { 'jetmesh_nats_errors_total code="unavailable"': '0x21 40x9' }],
  ['no node', Object.fromEntries(Object.keys(SOUND).map((series) => [series, null])), 'JetmeshNoNodes'],
  [
    'no connection',
    { jetmesh_nats_connected: ZERO, jetmesh_activity_backlog: null, 'jetmesh_stalled cause="disconnected"': ONE },
    'JetmeshNatsDisconnected',
  ],
  ['no JetStream', { jetmesh_activity_backlog: null }, 'JetmeshStoreUnreadable'],
  ['a refused consumer', { 'jetmesh_stalled cause="consumer"': ONE }, 'JetmeshNodeStalled'],
  ['work and no node', { 'jetmesh_unserved role="activities"': ONE }, 'JetmeshQueueUnserved'],
  ['lasting errors', { 'jetmesh_nats_errors_total code="unavailable"': RISING }, 'JetmeshNatsErrors'],
  ['no commits', { jetmesh_commits_total: ZERO }, 'JetmeshWorkflowsStalled'],
  ['no workflow node', { jetmesh_commits_total: null, jetmesh_cached_workflows: null }, 'JetmeshWorkflowsStalled'],
  ['no activity starts', NO_STARTS, 'JetmeshActivitiesStalled'],
  ['long waits', { 'jetmesh_activity_schedule_to_start_seconds_bucket le="1"': ZERO }, 'JetmeshActivitiesWaitLong'],
  ['failing attempts', { 'jetmesh_activity_attempts_total outcome="failed"': RISING }, 'JetmeshActivitiesFailing'],
  ['failing runs', { 'jetmesh_workflows_closed_total status="failed"': RISING }, 'JetmeshWorkflowsFailing'],
  ['a paused run', { jetmesh_paused_runs: ONE }, 'JetmeshRunsPaused'],
  ['an outage downstream', { jetmesh_activities_retrying: '200x30' }, 'JetmeshActivitiesRetrying'],
  ['a dead letter', { jetmesh_dead_letters: ONE }, 'JetmeshDeadLetters'],
  ['a stopped scheduler', { jetmesh_scheduler_misses_total: RISING }, 'JetmeshSchedulerStopped'],
  ['a purged stream', { jetmesh_stream_losses_total: '0x19 1x10' }, 'JetmeshStreamLost'],
  ['a lost task', { 'jetmesh_repairs_total problem="task"': '0x19 1x10' }, 'JetmeshWorkRepaired'],
  ['two owners', { jetmesh_partitions_owned: '32x30' }, 'JetmeshPartitionsDisputed'],
  ['a blocked node', { nodejs_eventloop_lag_max_seconds: '5x30' }, 'JetmeshEventLoopBlocked'],
  ['an activity that blocks again and again', { [BLOCKED]: '0+2x30' }, 'JetmeshActivityBlocksEventLoop'],
  ['a first long block', { [BLOCKED]: '_x20 12x10' }, 'JetmeshActivityBlocksEventLoop'],
  ['a block long ago', { [BLOCKED]: '12x30' }],
];

export function alertTests(rulesPath) {
  const tests = CASES.map(([name, changes, alert]) => ({
    name,
    interval: '1m',
    input_series: Object.entries({ ...SOUND, ...changes }).flatMap(([key, values]) => {
      const [metric, label = ''] = key.split(' ');
      return values ? { series: `${metric}{instance="a",mesh_namespace="m",task_queue="q",${label}}`, values } : [];
    }),
    promql_expr_test: [
      {
        expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
        eval_time: '25m',
        exp_samples: alert ? [{ labels: `{alertname="${alert}"}`, value: 1 }] : [],
      },
    ],
  }));
  return { rule_files: [rulesPath], evaluation_interval: '1m', tests };
}
