// The application that is upgraded. It uses only what the last release has.
import * as wf from 'jetmesh/workflow';

const retry = { initialInterval: 300 };
const { charge, pack, ship, held } = wf.proxyActivities({ startToCloseTimeout: '30s', retry });
const PER_RUN = 20;

export async function order(id) {
  const payments = [];
  wf.setHandler(wf.defineSignal('pay'), (payment) => void payments.push(payment));
  const charged = await charge(id);
  await wf.sleep('1s');
  const packed = await wf.executeChild(parcel, { workflowId: `parcel-${id}`, args: [id] });
  await wf.condition(() => payments.length > 0);
  const shipped = await ship(id);
  return { payments, executions: [charged, packed, shipped] };
}

export const parcel = (id) => pack(id);
export const waiting = () => held('waiting');
export const tick = async () => 'ticked';

/** Collects signals and updates, and continues as new as it goes. */
export async function tally(seen = { signal: [], update: [] }) {
  let count = 0;
  let isOver = false;
  const note = (kind) => (id) => {
    count++;
    seen[kind].push(id);
    return id;
  };
  wf.setHandler(wf.defineSignal('note'), note('signal'));
  wf.setHandler(wf.defineUpdate('ask'), note('update'));
  wf.setHandler(wf.defineSignal('end'), () => void (isOver = true));
  await wf.condition(() => (isOver || count >= PER_RUN) && wf.allHandlersFinished());
  return isOver ? seen : wf.continueAsNew(seen);
}

/** One run, with a hook and an entity, that is open from before the upgrade until after it. */
export async function room() {
  const lines = [];
  for await (const line of wf.createHook({ token: 'room' })) {
    if (line === 'end') return { hook: lines, entity: wf.entity().get('ids') };
    lines.push(line);
  }
}
