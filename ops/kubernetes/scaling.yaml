apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: jetmesh-node
spec:
  scaleTargetRef: { name: jetmesh-node }
  # For 0, add lookout.yaml to kustomization.yaml.
  minReplicaCount: 2
  maxReplicaCount: 16
  pollingInterval: 15
  # A backlog that cannot be read is an error, not a zero, and the replicas then stay as they are. A plain `fallback`
  # would scale a busy pool down to its number whenever Prometheus fails.
  triggers:
    # One node for every 80 activities that wait or run. Every node reports the same backlog, hence max.
    # The last term keeps one node up for activities that wait for a retry.
    - type: prometheus
      name: activities
      metadata:
        serverAddress: http://prometheus-operated.monitoring:9090
        threshold: '80'
        ignoreNullValues: 'false'
        query: >-
          max(jetmesh_activity_backlog{mesh_namespace="default", task_queue="default"})
          + (sum(jetmesh_activity_slots_used{mesh_namespace="default", task_queue="default"}) or vector(0))
          + clamp_max(max(jetmesh_activities_in_flight{mesh_namespace="default", task_queue="default"}), 1)
    # Starts, signals and timers that have fired. Sleeping runs count for nothing.
    - type: prometheus
      name: workflows
      metadata:
        serverAddress: http://prometheus-operated.monitoring:9090
        threshold: '500'
        ignoreNullValues: 'false'
        query: max(jetmesh_workflow_backlog{mesh_namespace="default", task_queue="default"})
