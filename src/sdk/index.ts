// The client, the worker and the embedded server, in one import.
export * from './client';
export { type EmbeddedServer, type ServerOptions, startServer } from '../storage/server/start-server';
export { NativeConnection, Worker, type WorkerOptions } from './worker';
