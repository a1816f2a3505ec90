// The build of msgpackr that loads no native module, which a bundler could not take along.
import type * as Msgpackr from 'msgpackr';

export const { C1, Packr, RESET_BUFFER_MODE, REUSE_BUFFER_MODE, Unpackr } =
  require('msgpackr/index-no-eval') as typeof Msgpackr;
