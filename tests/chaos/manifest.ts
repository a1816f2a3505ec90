export const APP_ID = 'books';
export const POST_TOPIC = 'post';
/** Enough turns of the idle cycle for one checkpoint. */
export const SPINS = 1_100;

const post = (account: string, amount: string) => `
          type: worker
          topic: ${POST_TOPIC}
          input: { maps: { account: '{${account}}', amount: ${amount} } }`;
const minus = (amount: string) => `{ '@pipe': [['{${amount}}'], ['{@unary.negative}']] }`;
const bigFee = (expected: boolean) =>
  `{ match: [{ expected: ${expected}, actual: { '@pipe': [['{approval.hook.data.fee}', 50], ['{@number.gt}']] } }] }`;

/**
 * Four branches side by side: a cycle debits each instalment, a child credits their sum, a hook waits for a fee, which
 * is moved if it is over 50 and otherwise waived, and an idle cycle can force a checkpoint. The simulator runs it too.
 */
export const MANIFEST = `
app:
  id: ${APP_ID}
  version: '1'
  graphs:
    - subscribes: settle
      expire: 86400
      activities:
        start:
          type: trigger
          stats: { id: '{$self.input.data.id}' }
        each:
          type: hook
          output: { maps: { index: 0 } }
        debit:${post('start.output.data.from', minus('start.output.data.instalment'))}
          job:
            maps:
              paid: { '@pipe': [['{$job.data.paid}', 0], ['{@conditional.nullish}', 1], ['{@math.add}']] }
        next:
          type: cycle
          ancestor: each
          input:
            maps:
              index: { '@pipe': [['{each.output.data.index}', 1], ['{@math.add}']] }
        child:
          type: await
          topic: credit
          input: { maps: { to: '{start.output.data.to}', sum: '{start.output.data.sum}' } }
          job: { maps: { credited: '{$self.output.data.credited}' } }
        spin:
          type: hook
          output: { maps: { index: 0 } }
          job: { maps: { spun: '{$self.output.data.index}' } }
        again:
          type: cycle
          ancestor: spin
          input:
            maps:
              index: { '@pipe': [['{spin.output.data.index}', 1], ['{@math.add}']] }
        approval:
          type: hook
          sleep: '{start.output.data.patience}'
        charge:${post('start.output.data.from', minus('approval.hook.data.fee'))}
        collect:${post('start.output.data.to', "'{approval.hook.data.fee}'")}
          job: { maps: { fee: '{approval.hook.data.fee}' } }
        waive:
          type: hook
          sleep: 1
          job: { maps: { fee: 0 } }
      transitions:
        start: [{ to: each }, { to: child }, { to: approval }, { to: spin }]
        spin:
          - to: again
            conditions:
              match:
                - expected: true
                  # On the first pass, transitions are chosen before the hook has an output.
                  actual:
                    '@pipe':
                      - ['{spin.output.data.index}', 0]
                      - ['{@conditional.nullish}', '{start.output.data.spins}']
                      - ['{@number.lt}']
        each: [{ to: debit }]
        debit:
          - to: next
            conditions:
              match:
                - expected: true
                  actual: { '@pipe': [['{each.output.data.index}', '{start.output.data.last}'], ['{@number.lt}']] }
        approval:
          - { to: charge, conditions: ${bigFee(true)} }
          - { to: waive, conditions: ${bigFee(false)} }
        charge: [{ to: collect }]
      hooks:
        approve:
          - to: approval
            conditions:
              match: [{ expected: '{$job.metadata.jid}', actual: '{$self.hook.data.id}' }]
    - subscribes: credit
      activities:
        begin:
          type: trigger
        credit:${post('begin.output.data.to', "'{begin.output.data.sum}'")}
          job: { maps: { credited: '{begin.output.data.sum}' } }
      transitions:
        begin: [{ to: credit }]
`;
