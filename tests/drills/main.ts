// `npm run drills`: measures what docs/guarantees.md promises of time and memory. Run it on an idle machine.
import { inspect } from 'node:util';
import { Argument, Command } from 'commander';
import { wholeNumber } from '../support/flags';
import { blocked, hung } from './blocked';
import { failover } from './failover';
import { flood, keyLimit, lifted, manyKeys, weights } from './fairness';
import { growth } from './growth';
import { purge } from './purge';
import { queues } from './queues';
import { retention } from './retention';
import { retries } from './retries';
import { openSite, type Site } from './site';
import { triggers } from './triggers';
import { waiting } from './waiting';

const DRILLS: Record<string, (site: Site) => Promise<{ met: boolean }>> = {
  sigkill: (site) => failover(site, 'SIGKILL', 10_000),
  sigterm: (site) => failover(site, 'SIGTERM', 1_000),
  blocked: (site) => blocked(site, flags.block),
  hung,
  retries: (site) => retries(site, flags.retries, flags.fresh),
  waiting: (site) => waiting(site, flags.waiting, flags.idle),
  queues: (site) => queues(site, flags.queues, flags.idle),
  growth: (site) => growth(site, flags.signalled),
  purge: (site) => purge(site, flags.purged),
  flood: (site) => flood(site, flags.backlog, flags.work),
  weights,
  keys: (site) => manyKeys(site, flags.keys),
  'key-limit': keyLimit,
  lifted: (site) => lifted(site, flags.backlog),
  triggers: (site) => triggers(site, flags.triggered),
  retention: (site) => retention(site, flags.closed),
};

const command = new Command('npm run drills --')
  .addArgument(new Argument('[drills...]', 'all, unless named').choices(Object.keys(DRILLS)))
  .option('--block <seconds>', 'for which activities block the event loop', wholeNumber(1), 60)
  .option('--retries <count>', 'activities that wait an hour to retry', wholeNumber(1), 2_000)
  .option('--fresh <count>', 'workflows in each round beside them', wholeNumber(1), 2_000)
  .option('--waiting <count>', 'waiting runs, compared with a tenth as many', wholeNumber(10), 100_000)
  .option('--idle <seconds>', 'over which idle traffic is counted', wholeNumber(1), 30)
  .option('--queues <count>', 'idle task queues, compared with a tenth as many', wholeNumber(10), 100)
  .option('--signalled <count>', 'runs that get 100 signals each while their queue grows', wholeNumber(1), 200)
  .option('--purged <count>', 'sleeping runs whose inbox is purged', wholeNumber(1), 10_000)
  .option('--closed <count>', 'workflows whose remains must go', wholeNumber(1), 100)
  .option('--backlog <count>', 'tasks of one tenant, or of a paused type', wholeNumber(1), 10_000)
  .option('--work <ms>', 'that each activity of the flood and beside it takes', wholeNumber(1), 200)
  .option('--keys <count>', 'fairness keys, compared with none', wholeNumber(100), 10_000)
  .option('--triggered <count>', 'messages that go through triggers', wholeNumber(1_000), 10_000)
  .option('--json', 'print one line of JSON for each drill')
  .parse();
const flags = command.opts();

async function main() {
  let areAllMet = true;
  for (const drill of command.args.length > 0 ? command.args : Object.keys(DRILLS)) {
    const site = await openSite(__dirname);
    const figures = { drill, ...(await DRILLS[drill](site).finally(site.close)) };
    console.log(flags.json ? JSON.stringify(figures) : inspect(figures, { breakLength: 140 }));
    areAllMet &&= figures.met;
  }
  process.exitCode = areAllMet ? 0 : 1;
}

main().catch((error) => {
  console.error(error);
  process.exit(2);
});
