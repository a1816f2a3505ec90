import { GraphApp, loadManifest } from '../../../src/libraries/graph';
import { deploymentOf } from '../../../src/libraries/graph/versions';
import { hookToken, qualify } from '../../../src/sdk/graph-jobs/job/protocol';
import { deploy } from '../../../src/quorum/deploy';
import { SANDBOX } from '../../../src/sdk/sandbox';
import { APP_ID, MANIFEST, SPINS } from '../../chaos/manifest';
import type { World } from '../world/world';
import type { Action } from './actions';
import { track } from './requests';

const DAY_MS = 24 * 3_600_000;
const DEPLOYMENT = deploymentOf(loadManifest(MANIFEST), false);

export interface JobOrder {
  turns: number;
  fee: number;
  spins: number;
  /** Its hook waits until all else is at rest, so a signal cannot come too late. */
  isPatient: boolean;
}

/** `quorum.deploy()` imports this as it is called, which takes real time. */
export async function deployGraphs({ fleet }: World): Promise<void> {
  const { client } = fleet.addClient();
  await client.core.call((call) => deploy(call, DEPLOYMENT, SANDBOX));
  await client.quorum.activate(DEPLOYMENT.version);
}

export const job: Action = {
  weight: 1,
  async perform(world, { process: sender, client }) {
    const { dice, config } = world;
    if (!config.hasGraphs) return;
    const id = world.label('job');
    const workflowId = qualify(APP_ID, id);
    const [turns, fee, isPatient] = [dice.between(1, 3), dice.pick([10, 90]), dice.chance(0.7)];
    const [spins, patience] = [dice.chance(0.5) ? SPINS : 0, isPatient ? DAY_MS / 2_000 : 1];
    const order: JobOrder = { turns, fee, spins, isPatient };
    const payload = { id, instalment: 1, sum: turns, last: turns - 1, spins, patience };
    const app = await GraphApp.init({ appId: APP_ID, client, engine: false });

    // As `app.signal()` does, but for its id, which no seed decides.
    const approve = () =>
      track(world, { kind: 'approve', workflowId, sender }, async (label) => {
        await world.sleep(dice.scale(1, 3_000));
        await client.hooks.resume(hookToken(APP_ID, 'approve', id), { label, fee }, { keepFor: DAY_MS });
      });
    const publish = () =>
      track(world, { kind: 'job', workflowId, sender, order }, async () => {
        await world.sleep(dice.scale(1, 300));
        await app.pub('settle', payload);
      });
    await Promise.all([approve(), publish()]);
  },
};
