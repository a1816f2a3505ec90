import { connect, type ConnectionOptions, headers as natsHeaders } from '@nats-io/transport-node';
import { onTestFinished } from 'vitest';

/** A NATS client that knows nothing of jetmesh but its subjects. */
export async function busClient(
  { address, namespace }: { address: string | string[]; namespace: string },
  onFinished = onTestFinished,
  login: ConnectionOptions = {},
) {
  const nats = await connect({ servers: address, ...login });
  onFinished(() => nats.close());
  const encode = (body: unknown) => (typeof body === 'string' ? body : JSON.stringify(body));

  async function ask(subject: string, body: unknown, given?: Record<string, string>) {
    const headers = given && natsHeaders();
    for (const [name, value] of Object.entries(given ?? {})) headers!.set(name, value);
    return (
      await nats.request(`jetmesh.${namespace}.${subject}`, encode(body), { timeout: 50_000, headers })
    ).json<any>();
  }
  const publish = (subject: string, body: unknown) => nats.publish(`jetmesh.${namespace}.${subject}`, encode(body));
  return { nats, ask, publish };
}
