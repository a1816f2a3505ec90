// Stored as a bundle, with its own copies of the two libraries. It uses each name that a bundle expects of a node.
import assert from 'node:assert';
import { basename } from 'node:path';
import { format } from 'node:util';
import { runAgent } from 'jetmesh/agent/workflow';
import { executeCall } from 'jetmesh/call/workflow';
import { msToNumber } from 'jetmesh/common';
import { decode, encode } from 'jetmesh/common/lib/encoding';
import { waitFor } from 'jetmesh/workflow';

async function nameOf(path: string) {
  'use step';
  return basename(path);
}

export async function pinned() {
  'use workflow';
  const drawn = `${Math.random()}-${Date.now()}`;
  const recorded = await nameOf(drawn);
  await new Promise((resolve) => setTimeout(resolve, msToNumber('1ms')));
  const message = await waitFor<string>('pinned');
  assert.equal(recorded, drawn);
  const price = await executeCall('price', ['tea'], { id: 'tea', ttl: 'infinity' });
  const { text } = await runAgent('helper', { prompt: 'Hello' });
  return format('%s, %s, %s', await nameOf(`a/${decode(encode(message as string))}`), price, text);
}

/** What `crypto` draws from the run's seed must be the same in a replay. */
export async function moved() {
  'use workflow';
  const drawn = crypto.randomUUID();
  return [(await nameOf(drawn)) === drawn, await waitFor<string>('moved')];
}
