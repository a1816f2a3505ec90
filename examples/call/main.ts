import { startServer } from 'jetmesh';
import { Calls, once } from 'jetmesh/call';
import { entity } from 'jetmesh/workflow';

let lookups = 0;

async function rate(currency: string): Promise<number> {
  lookups++;
  return currency === 'EUR' ? 1.1 : 1;
}

async function signUp(email: string, plan: string): Promise<void> {
  entity().merge({ email, plan });
  await once(() => console.log(`Welcomed ${email}`));
}

async function main(): Promise<void> {
  const { address, stop } = await startServer();
  const calls = new Calls<{ rate: typeof rate; user: typeof signUp }>({ address });
  await calls.connect('rate', rate);
  await calls.connect('user', signUp, { durable: true });

  const eur = (): Promise<number> => calls.call('rate', ['EUR'], { id: 'EUR', ttl: '15 minutes' });
  const rates = await Promise.all([eur(), eur(), eur()]);
  console.log(`Rates: ${rates.join(' ')}, from ${lookups} lookup`);
  await calls.flush('rate', 'EUR');
  await eur();
  console.log(`After a flush: ${lookups} lookups`);

  await calls.call('user', ['a@example.com', 'pro'], { id: 'a', ttl: 'infinity' });
  await calls.call('user', ['a@example.com', 'pro'], { id: 'a', ttl: 'infinity' });
  await calls.call('user', ['b@example.com', 'starter'], { id: 'b', ttl: 'infinity' });
  const { records } = await calls.listPage('user', { where: { plan: 'pro' } });
  console.log(`On the pro plan: ${records.map(({ id }) => id).join(', ')}`);

  await calls.cron('rate', ['EUR'], { id: 'daily', expression: '0 6 * * *', delay: '1h' });
  console.log(`Stopped the cron: ${await calls.interrupt('rate', 'daily')}`);

  await calls.close();
  await stop();
}

void main();
