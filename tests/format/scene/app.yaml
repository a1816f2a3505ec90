app:
  id: shop
  version: '1'
  graphs:
    # It cycles past a checkpoint, which carries the waiting hook into a second run.
    - subscribes: order.open
      expire: 0
      activities:
        start: { type: trigger, stats: { id: '{$self.input.data.id}' } }
        each:
          type: hook
          cycle: true
          output: { maps: { turn: 0 } }
          job: { maps: { turns: '{$self.output.data.turn}' } }
        next:
          type: cycle
          ancestor: each
          input: { maps: { turn: { '@pipe': [['{each.output.data.turn}', 1], ['{@math.add}']] } } }
        pickup:
          type: hook
          job: { maps: { by: '{$self.hook.data.by}' } }
        stamp:
          type: await
          topic: order.stamp
          job: { maps: { era: '{$self.output.data.era}' } }
      transitions:
        start: [{ to: pickup }, { to: each }]
        each:
          - to: next
            conditions:
              match:
                [
                  {
                    expected: true,
                    actual: { '@pipe': [['{each.output.data.turn}', 1200], ['{@conditional.inequality}']] },
                  },
                ]
        pickup: [{ to: stamp }]
      hooks:
        order.collected:
          - to: pickup
            conditions:
              match: [{ expected: '{$job.metadata.jid}', actual: '{$self.hook.data.id}' }]
    - subscribes: order.stamp
      expire: 0
      activities:
        begin: { type: trigger }
        clerk:
          type: worker
          topic: clerk
          job: { maps: { era: '{$self.output.data.era}' } }
      transitions:
        begin: [{ to: clerk }]
