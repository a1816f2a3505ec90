# With the Prometheus Operator, `groups` is the spec of a PrometheusRule as it stands.
groups:
  - name: jetmesh
    rules:
      - alert: JetmeshNoNodes
        expr: absent(jetmesh_nats_connected)
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: No jetmesh node is being scraped
          description: Runs are safe in NATS, but none goes on. Check the nodes, and the token of the scrape.

      - alert: JetmeshNatsDisconnected
        expr: jetmesh_nats_connected == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} has lost NATS'
          description: It takes no work until it is back. Check the NATS servers and the node's log.

      - alert: JetmeshStoreUnreadable
        expr: >-
          max by (mesh_namespace, task_queue) (jetmesh_nats_connected) == 1
          unless on (mesh_namespace, task_queue) jetmesh_activity_backlog
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: JetStream does not answer for {{ $labels.task_queue }}
          description: Nodes are connected, but cannot read the queue. Check that two of the three servers are up.

      # A node reports a stall only once it has outlasted an election, so these need little delay of their own.
      - alert: JetmeshNodeStalled
        expr: jetmesh_stalled{cause!="disconnected"} == 1
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} cannot do its work in {{ $labels.task_queue }} ({{ $labels.cause }})'
          description: Its log and jetmesh doctor name the stream or consumer, and the remedy.

      # The delay leaves time for a pool to scale up from zero.
      - alert: JetmeshQueueUnserved
        expr: max by (mesh_namespace, task_queue, role) (jetmesh_unserved) == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Work waits in {{ $labels.task_queue }}, and no node runs its {{ $labels.role }}
          description: Start a node on that queue, or check the queue's name where the work is sent.

      - alert: JetmeshNatsErrors
        expr: sum by (instance, mesh_namespace, task_queue, code) (rate(jetmesh_nats_errors_total[5m])) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Calls from {{ $labels.instance }} to NATS keep failing ({{ $labels.code }})
          description: Read the node's log, and run jetmesh doctor.

      # A run that is busy in a node's memory keeps one input in the backlog, so those are allowed for.
      - alert: JetmeshWorkflowsStalled
        expr: >-
          max by (mesh_namespace, task_queue) (jetmesh_workflow_backlog)
          > (sum by (mesh_namespace, task_queue) (jetmesh_cached_workflows) or on (mesh_namespace, task_queue)
          0 * max by (mesh_namespace, task_queue) (jetmesh_workflow_backlog))
          unless sum by (mesh_namespace, task_queue) (rate(jetmesh_commits_total[5m])) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Inputs wait in {{ $labels.task_queue }}, and nothing is committed
          description: The queue has no node with the workflows role, or the NATS store is full.

      - alert: JetmeshActivitiesStalled
        expr: >-
          max by (mesh_namespace, task_queue) (jetmesh_activity_backlog) > 0
          unless sum by (mesh_namespace, task_queue) (rate(jetmesh_activity_schedule_to_start_seconds_count[5m])) > 0
          unless max by (mesh_namespace, task_queue) (jetmesh_throttles{limit="pause"}) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Activities wait in {{ $labels.task_queue }}, and none starts
          description: The queue has no node with the activities role, or every slot is held by a long activity.

      - alert: JetmeshActivitiesWaitLong
        expr: >-
          histogram_quantile(0.95, sum by (mesh_namespace, task_queue, le)
          (rate(jetmesh_activity_schedule_to_start_seconds_bucket[5m]))) > 30
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Activities in {{ $labels.task_queue }} wait {{ $value | humanizeDuration }} for a slot
          description: Add nodes or slots, or lift a throttle.

      - alert: JetmeshActivitiesFailing
        expr: >-
          sum by (mesh_namespace, task_queue, activity_type)
          (rate(jetmesh_activity_attempts_total{outcome=~"failed|timed_out"}[5m]))
          / sum by (mesh_namespace, task_queue, activity_type) (rate(jetmesh_activity_attempts_total[5m])) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $value | humanizePercentage }} of the attempts of {{ $labels.activity_type }} fail'
          description: The nodes log each failure with its workflow id.

      - alert: JetmeshWorkflowsFailing
        expr: >-
          sum by (mesh_namespace, task_queue, workflow_type)
          (rate(jetmesh_workflows_closed_total{status=~"failed|timed_out"}[15m]))
          / sum by (mesh_namespace, task_queue, workflow_type) (rate(jetmesh_workflows_closed_total[15m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $value | humanizePercentage }} of the runs of {{ $labels.workflow_type }} fail'
          description: Find them in the dashboard, or with jetmesh list.

      - alert: JetmeshRunsPaused
        expr: max by (mesh_namespace, task_queue) (max_over_time(jetmesh_paused_runs[1m])) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $value }} runs in {{ $labels.task_queue }} are paused by a bug'
          description: jetmesh describe shows the cause. They go on once the code is fixed.

      - alert: JetmeshActivitiesRetrying
        expr: max by (mesh_namespace, task_queue) (max_over_time(jetmesh_activities_retrying[1m])) > 20
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $value }} activities in {{ $labels.task_queue }} keep failing'
          description: Find their runs with jetmesh list --query 'PendingActivityAttempt > 1'. Hurry them with jetmesh activity retry.

      - alert: JetmeshDeadLetters
        expr: max by (mesh_namespace, task_queue) (max_over_time(jetmesh_dead_letters[1m])) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.task_queue }} has {{ $value }} dead letters'
          description: Retry or acknowledge them with jetmesh dlq.

      - alert: JetmeshSchedulerStopped
        expr: sum by (mesh_namespace, task_queue) (increase(jetmesh_scheduler_misses_total[5m])) > 0
        labels: { severity: warning }
        annotations:
          summary: The scheduler of NATS has stopped for {{ $labels.task_queue }}
          description: A node fires the timers meanwhile. Restart the NATS server that leads the queue's inbox stream.

      - alert: JetmeshStreamLost
        expr: sum by (mesh_namespace) (increase(jetmesh_stream_losses_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: An inbox or task stream of {{ $labels.mesh_namespace }} was purged or deleted
          description: The nodes repair the runs, and log which stream it was. Find out who or what removed it.

      - alert: JetmeshWorkRepaired
        expr: sum by (mesh_namespace, problem) (increase(jetmesh_repairs_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: Nodes had to start work again that NATS lost or left overdue ({{ $labels.problem }})
          description: The runs go on. Check the servers' logs and room, and that no stream has a limit of age or size.

      - alert: JetmeshPartitionsDisputed
        expr: >-
          sum by (mesh_namespace, task_queue) (jetmesh_partitions_owned)
          != max by (mesh_namespace, task_queue) (jetmesh_partitions)
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The nodes of {{ $labels.task_queue }} own {{ $value }} partitions, which is not their number
          description: Too few means a node that is not scraped. Too many means nodes that do not hear each other.

      - alert: JetmeshEventLoopBlocked
        expr: nodejs_eventloop_lag_max_seconds > 2 and on (instance) jetmesh_nats_connected
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} is blocked for seconds at a time'
          description: All its work waits meanwhile. Its log shows the code that blocks.

      # A series appears with its first block, where increase() sees no rise. The second half covers that.
      - alert: JetmeshActivityBlocksEventLoop
        expr: >-
          increase(jetmesh_event_loop_blocked_seconds_total{activity_type!=""}[15m]) > 5
          or (jetmesh_event_loop_blocked_seconds_total{activity_type!=""} > 5
          unless jetmesh_event_loop_blocked_seconds_total offset 15m)
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.activity_type }} has blocked {{ $labels.instance }} for {{ $value | humanizeDuration }}'
          description: All other work of the node waits meanwhile. Run the activity in a process of its own, with --isolate.
