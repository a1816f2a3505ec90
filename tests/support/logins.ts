// Throw-away credentials, each with the server configuration that accepts it.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { nkeys } from '@nats-io/transport-node';

type Pair = ReturnType<typeof nkeys.createUser>;

function issue(issuer: Pair, subject: Pair, nats: object, exp?: number) {
  const encode = (value: object) => Buffer.from(JSON.stringify(value)).toString('base64url');
  const claims = {
    iat: 1,
    exp,
    iss: issuer.getPublicKey(),
    sub: subject.getPublicKey(),
    nats: { ...nats, version: 2 },
  };
  const signed = `${encode({ typ: 'JWT', alg: 'ed25519-nkey' })}.${encode(claims)}`;
  return `${signed}.${Buffer.from(issuer.sign(Buffer.from(signed))).toString('base64url')}`;
}

/** The text of a .creds file, under an operator of its own. `reissue` makes one that expires, at a time in seconds. */
export function issueCreds(accountLimits: object = {}) {
  const [operator, user] = [nkeys.createOperator(), nkeys.createUser()];
  const [system, account] = [nkeys.createAccount(), nkeys.createAccount()];
  const unlimited = { subs: -1, data: -1, payload: -1 };
  const limits = { ...unlimited, conn: -1, disk_storage: -1, streams: -1, consumer: -1, ...accountLimits };
  const config = `operator: ${issue(operator, operator, { type: 'operator' })}
    system_account: ${system.getPublicKey()}
    resolver: MEMORY
    resolver_preload {
      ${system.getPublicKey()}: ${issue(operator, system, { type: 'account' })}
      ${account.getPublicKey()}: ${issue(operator, account, { type: 'account', limits })}
    }`;
  const block = (label: string, body: unknown) => `-----BEGIN ${label}-----\n${body}\n------END ${label}------\n\n`;
  const reissue = (exp?: number) =>
    block('NATS USER JWT', issue(account, user, { type: 'user', ...unlimited }, exp)) +
    block('USER NKEY SEED', Buffer.from(user.getSeed()));
  return { config, creds: reissue(), reissue };
}

/** One self-signed certificate for localhost, which is the server's, the client's and their authority. */
export function issueCertificate(folder: string) {
  const [certFile, keyFile] = ['cert', 'key'].map((name) => join(folder, name));
  const request = 'req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=test -addext';
  const args = [...request.split(' '), 'subjectAltName=DNS:localhost', '-out', certFile, '-keyout', keyFile];
  execFileSync('openssl', args, { stdio: 'ignore' });
  const files = `cert_file: "${certFile}", key_file: "${keyFile}", ca_file: "${certFile}", verify: true`;
  return { certFile, keyFile, files };
}
