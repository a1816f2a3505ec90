app:
  id: shop
  version: '1'
  graphs:
    - subscribes: pickup.open
      expire: 0
      activities:
        start: { type: trigger, stats: { id: '{$self.input.data.id}' } }
        pickup:
          type: hook
          job: { maps: { by: '{$self.hook.data.by}' } }
      transitions:
        start: [{ to: pickup }]
      hooks:
        pickup.done:
          - to: pickup
            conditions:
              match: [{ expected: '{$job.metadata.jid}', actual: '{$self.hook.data.id}' }]
