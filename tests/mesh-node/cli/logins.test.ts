import { nkeys } from '@nats-io/transport-node';
import { expect, onTestFinished, test } from 'vitest';
import { startNats } from '../../support/cluster';
import { issueCertificate, issueCreds } from '../../support/logins';
import { jetmesh, scratchFolder } from '../../support/processes';

type Flags = Record<string, string | true>;

interface Login {
  config: string;
  jetstream?: string;
  right: Flags;
  wrong: Flags;
  refusal?: RegExp;
}

const seedOf = (pair: ReturnType<typeof nkeys.createUser>) => Buffer.from(pair.getSeed()).toString();

function tls(extra: string, flags: Flags): Login {
  const { certFile, keyFile, files } = issueCertificate(scratchFolder());
  const right = {
    'tls-ca': certFile,
    'tls-cert': certFile,
    'tls-key': keyFile,
    'tls-server-name': 'localhost',
    ...flags,
  };
  const wrong = { ...right, 'tls-ca': issueCertificate(scratchFolder()).certFile };
  return { config: `tls { ${files}${extra} }`, right, wrong, refusal: /certificate/ };
}

const LOGINS: Record<string, () => Login> = {
  'a token': () => ({
    config: 'authorization { token: sesame }',
    right: { token: 'sesame' },
    wrong: { token: 'barley' },
  }),
  'a user': () => ({
    config: 'authorization { user: ada, password: sesame }',
    right: { user: 'ada', pass: 'sesame' },
    wrong: { user: 'ada', pass: 'barley' },
  }),
  'an nkey'() {
    const user = nkeys.createUser();
    const config = `authorization { users: [{ nkey: ${user.getPublicKey()} }] }`;
    return { config, right: { nkey: seedOf(user) }, wrong: { nkey: seedOf(nkeys.createUser()) } };
  },
  'a creds file'() {
    const { config, creds } = issueCreds();
    const folder = scratchFolder({ right: creds, wrong: issueCreds().creds });
    return { config, right: { creds: `${folder}/right` }, wrong: { creds: `${folder}/wrong` } };
  },
  'an inbox prefix': () => ({
    config: 'authorization { users: [{ user: ada, password: sesame, permissions: { subscribe: "mine.>" } }] }',
    right: { user: 'ada', pass: 'sesame', 'inbox-prefix': 'mine' },
    wrong: { user: 'ada', pass: 'sesame' },
    refusal: /inboxPrefix/,
  }),
  'a JetStream domain': () => ({
    config: '',
    jetstream: 'domain: hub',
    right: { domain: 'hub', 'max-stream-bytes': '2MB', 'placement-tags': 'a, b' },
    wrong: { domain: 'far' },
    refusal: /cannot reach the JetStream domain "far"/,
  }),
  'a client certificate': () => tls('', {}),
  'TLS before the greeting': () => tls(', handshake_first: true', { 'tls-first': true }),
  'no TLS, unless told to insist': () => ({ config: '', right: {}, wrong: { tls: true }, refusal: /not offer TLS/ }),
};

const asFlags = (flags: Flags) =>
  Object.entries(flags).map(([name, value]) => (value === true ? `--${name}` : `--${name}=${value}`));
const SHARED_WITH_ENVCONFIG: Record<string, string> = {
  'tls-ca': 'TLS_SERVER_CA_CERT_PATH',
  'tls-cert': 'TLS_CLIENT_CERT_PATH',
  'tls-key': 'TLS_CLIENT_KEY_PATH',
};
const asVariables = (flags: Flags) =>
  Object.fromEntries(
    Object.entries(flags).map(([name, value]) => [
      `JETMESH_${SHARED_WITH_ENVCONFIG[name] ?? name.replaceAll('-', '_').toUpperCase()}`,
      `${value}`,
    ]),
  );

test.each(Object.keys(LOGINS))('a command logs in with %s, from flags or variables', async (name) => {
  const { config, jetstream, right, wrong, refusal = /refused the login/ } = LOGINS[name]();
  const server = await startNats({ config, jetstream });
  onTestFinished(() => server.stop());
  const health = ['health', '--no-http', '--timeout', '30s', '--address', server.address];

  const [byFlags, byVariables, refused] = await Promise.all([
    jetmesh([...health, ...asFlags(right)]),
    jetmesh(['dlq', 'list', '--json', '--address', server.address], { env: asVariables(right) }),
    jetmesh([...health, ...asFlags(wrong)]),
  ]);

  expect(byFlags).toMatchObject({ code: 0, stderr: '', stdout: `NATS at ${server.address} can be used.\n` });
  expect(byVariables).toMatchObject({ code: 0, stderr: '', stdout: '[]\n' });
  expect(refused).toMatchObject({ code: 1, stdout: '', stderr: expect.stringMatching(refusal) });
  expect(refused.stderr).not.toMatch(/sesame|barley|SU[A-Z2-7]{56}/);
});
