export * from './calls.js';
export * from './children.js';
export * from './info.js';
export * from './ordering.js';
export * from './scopes.js';
export * from './targets.js';
