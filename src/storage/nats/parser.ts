// All that a connection with no login needs of nats.js. Loading the whole of it takes as long as loading jetmesh's
// client, so the build compiles only these parts into this file (scripts/pack-modules.mjs).
export { Kind, Parser, PermissionViolationError } from '@nats-io/transport-node';
