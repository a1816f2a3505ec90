export * from './client';
export { type EmbeddedServer, type ServerOptions, startServer } from './store/server/start-server';
export { NativeConnection, Worker, type WorkerOptions } from './worker';
