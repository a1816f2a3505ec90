// npm runs this when it installs, when it packs, and at a clone's first `npx jetmesh`. A build takes dist/ away from
// whatever is running it, so there is none without need. An install from a git URL has no dist/, which counts as stale.
import buildIfStale from './build-if-stale.mjs';

// A tarball must match the source whatever the files' times say.
if (['pack', 'publish'].includes(process.env.npm_command)) await import('./build.mjs');
else await buildIfStale();
