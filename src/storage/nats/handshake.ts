import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import type { ServerInfo } from '@nats-io/transport-node';
import { systemClock } from '../system';
import { StoreError } from '../store';
import type { DialPlan, Endpoint, Secrets } from './options';

const MAX_GREETING_BYTES = 1 << 20;
const CLOSED = 'it closed the connection';
const TLS_PROBE_MS = 1_000;

export interface OpenSocket {
  /** The socket is logged in, paused and unref'd. */
  socket: Socket;
  info: ServerInfo;
}

/** Resolves to the next protocol line, leaving what follows it unread. */
function readLine(socket: Socket): Promise<string> {
  return new Promise((resolve, reject) => {
    let seen = Buffer.alloc(0);
    const onClose = (): void => reject(socket.errored ?? new Error(CLOSED));
    const onData = (chunk: Buffer): void => {
      seen = Buffer.concat([seen, chunk]);
      const end = seen.indexOf('\r\n');
      if (end < 0 && seen.length > MAX_GREETING_BYTES) socket.destroy(new Error('it does not speak NATS'));
      if (end < 0) return;
      socket.pause().off('data', onData).off('close', onClose);
      if (end + 2 < seen.length) socket.unshift(seen.subarray(end + 2));
      resolve(seen.toString('utf8', 0, end));
    };
    if (socket.destroyed) onClose();
    else socket.on('data', onData).on('close', onClose).resume();
  });
}

function loginError(where: string, reason: string, { staleBecause }: Secrets): StoreError {
  if (/control line/i.test(reason)) {
    const remedy = 'Raise max_control_line on the server, or use a JWT that lists fewer permissions.';
    return new StoreError('refused', `The login is too long for NATS at ${where}. ${remedy}`);
  }
  if (!/authoriz|authentic/i.test(reason) || /timeout/i.test(reason)) {
    return new StoreError('unavailable', `NATS at ${where} turned the connection away: ${reason}. See its log.`);
  }
  const remedy = staleBecause ?? 'Check the token, user and pass, nkey or creds option, and that it has not expired.';
  return new StoreError('refused', `NATS at ${where} refused the login: ${reason}. ${remedy}`);
}

/** Whether the server answers a TLS handshake that comes before its greeting. Nothing else is sent to it. */
function expectsTlsFirst({ host, port }: Endpoint, signal: AbortSignal): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connectTls({ host, port, servername: isIP(host) ? undefined : host }).unref();
    const finish = (isTls: boolean): void => {
      cancelTimeout();
      socket.destroy();
      resolve(isTls && !signal.aborted);
    };
    const cancelTimeout = systemClock.after(TLS_PROBE_MS, () => finish(false));
    socket.on('secureConnect', () => finish(true));
    // To object to a certificate, either side must have got some way into a handshake.
    socket.on('error', ({ code = '' }: NodeJS.ErrnoException) => finish(/CERT|SIGNATURE|ALERT/.test(code)));
  });
}

/** How far a handshake got. */
interface Progress {
  isConnected?: boolean;
  isSecure?: boolean;
  info?: ServerInfo;
}

/** Names a TLS setting that is missing or wrong, if the way in which the server ended the handshake points to one. */
function findTlsMistake(
  cause: NodeJS.ErrnoException,
  { isSecure, info }: Progress,
  plan: DialPlan,
  secrets: Secrets,
): string | undefined {
  const { code = '', message } = cause;
  if (plan.tlsMode === 'first' && code === 'ERR_SSL_WRONG_VERSION_NUMBER')
    return 'does not expect TLS before its greeting. Drop tls.handshakeFirst, or --tls-first.';
  // In TLS 1.3 the client's side of the handshake ends before the server judges it, and the server's alert can be lost.
  const isDropped = isSecure && (/ECONNRESET|EPIPE/.test(code) || message === CLOSED);
  // A server that expects TLS first sends no greeting to a client that it rejects, and so cannot say what it requires.
  const mayVerify = info ? info.tls_verify : plan.tlsMode === 'first';
  const isRejected = /ALERT_(CERTIFICATE|BAD_CERTIFICATE|UNKNOWN_CA)/.test(code) || (mayVerify && isDropped);
  if (!isRejected) return undefined;
  if (!secrets.tls.cert)
    return 'requires a client certificate. Give tls.certFile and tls.keyFile, or --tls-cert and --tls-key.';
  const remedy = 'Check that it has not expired, and that the server trusts its authority.';
  return `did not accept the client certificate. ${secrets.staleBecause ?? remedy}`;
}

function dialError(where: string, cause: NodeJS.ErrnoException, { staleBecause }: Secrets): StoreError {
  const reason = cause.message.trim() || cause.code;
  if (/CERT|TLS|SSL|SIGNATURE/.test(cause.code ?? '')) {
    const remedy = staleBecause ?? 'Check the CA, client certificate and server name in the tls option.';
    return new StoreError('refused', `TLS with NATS at ${where} failed: ${reason}. ${remedy}`, { cause });
  }
  const remedy = 'Start a server with "jetmesh dev", or set the address option or JETMESH_ADDRESS to a running one.';
  return new StoreError('unavailable', `Cannot reach NATS at ${where}: ${reason}. ${remedy}`, { cause });
}

/**
 * Connects to one server and logs in. Whatever goes wrong, no socket is left behind. With `explainsSilence`, it takes up
 * to a second more to find out why a server sent no greeting.
 */
export async function handshake(
  endpoint: Endpoint,
  plan: DialPlan,
  timeoutMs: number,
  signal: AbortSignal,
  explainsSilence = false,
): Promise<OpenSocket> {
  const secrets = plan.readSecrets();
  const progress: Progress = {};
  const { host, port } = endpoint;
  const where = isIP(host) === 6 ? `[${host}]:${port}` : `${host}:${port}`;
  // The empty listener keeps an error from being thrown. It is read from `socket.errored` once the socket has closed.
  const adopt = (opened: Socket): Socket => opened.on('error', () => {}).unref();
  let socket = adopt(connect({ host, port, noDelay: true, autoSelectFamily: true }));
  socket.once('connect', () => (progress.isConnected = true));
  const secure = (): void => {
    const name = secrets.tls.servername ?? endpoint.tlsName ?? host;
    socket = adopt(connectTls({ ...secrets.tls, socket, host: name, servername: isIP(name) ? undefined : name }));
    socket.once('secureConnect', () => (progress.isSecure = true));
  };
  const abort = (): void => void socket.destroy(new Error(`no answer within ${Math.round(timeoutMs)} ms`));
  // The extra 100 ms lets us read a reply that arrived while our event loop was blocked.
  let cancelTimeout = systemClock.after(timeoutMs, () => (cancelTimeout = systemClock.after(100, abort)));
  signal.addEventListener('abort', abort);
  try {
    if (plan.tlsMode === 'first') secure();
    const greeting = await readLine(socket);
    if (!greeting.startsWith('INFO {')) throw new Error('it does not speak NATS');
    let info = (progress.info = JSON.parse(greeting.slice(5)) as ServerInfo);
    if (plan.tlsMode !== 'first') {
      if (info.tls_required || (info.tls_available && plan.tlsMode !== 'if-required')) secure();
      else if (plan.tlsMode === 'always') {
        throw new StoreError(
          'refused',
          `NATS at ${where} does not offer TLS. Enable it there, or drop the tls option.`,
        );
      }
    }
    const hello = { name: 'jetmesh', lang: 'node', protocol: 1, verbose: false, headers: true, no_responders: true };
    const login = `CONNECT ${JSON.stringify({ ...hello, ...secrets.login(info.nonce) })}\r\nPING\r\n`;
    // Credentials must not be sent before the server's certificate has been checked.
    if ('encrypted' in socket && plan.tlsMode !== 'first') socket.once('secureConnect', () => socket.write(login));
    else socket.write(login);
    for (let line = await readLine(socket); line !== 'PONG'; line = await readLine(socket)) {
      if (line.startsWith('-ERR')) throw loginError(where, line.slice(5).replaceAll("'", ''), secrets);
      if (line.startsWith('INFO ')) info = JSON.parse(line.slice(5)) as ServerInfo;
      if (line === 'PING') socket.write('PONG\r\n');
    }
    return { socket, info };
  } catch (error) {
    const wasSilent = progress.isConnected && socket.bytesRead === 0 && plan.tlsMode !== 'first' && !progress.info;
    socket.destroy();
    if (error instanceof StoreError) throw error;
    let mistake = findTlsMistake(error as Error, progress, plan, secrets);
    if (wasSilent && explainsSilence && !signal.aborted && (await expectsTlsFirst(endpoint, signal)))
      mistake = 'expects TLS before its greeting. Set tls.handshakeFirst, or --tls-first.';
    if (mistake) throw new StoreError('refused', `NATS at ${where} ${mistake}`, { cause: error });
    throw dialError(where, error as Error, secrets);
  } finally {
    cancelTimeout();
    signal.removeEventListener('abort', abort);
  }
}
