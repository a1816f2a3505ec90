import { readFileSync } from 'node:fs';

/** ops/nats/nats.conf, with only its three addresses and its data folder changed. */
export function shippedConfig({ clients, routes, monitor, dataDir }) {
  const config = readFileSync(new URL('../../ops/nats/nats.conf', import.meta.url), 'utf8')
    .replace('0.0.0.0:4222', clients)
    .replace('0.0.0.0:6222', routes)
    .replace('0.0.0.0:8222', monitor)
    .replace('"/data"', JSON.stringify(dataDir));
  if (config.includes('0.0.0.0') || !config.includes(JSON.stringify(dataDir)))
    throw new Error('ops/nats/nats.conf has a new address or data folder. Replace it in shippedConfig() too.');
  return config;
}
