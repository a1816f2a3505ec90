import { randomFillSync, randomUUID } from 'node:crypto';
import type { Clock, Random } from '../base/clock';
import { callAfter, callAt } from './timers';

export const systemClock: Clock = {
  now: () => Date.now(),
  at: callAt,
  elapsed: () => performance.now(),
  after: callAfter,
  idle: () => performance.nodeTiming.idleTime,
  defer: (callback) => void setImmediate(callback),
};

const TOKEN_BYTES = 9;
const entropy = Buffer.alloc(TOKEN_BYTES * 256);
let entropyUsed = entropy.length;

export const systemRandom: Random = {
  uuid: () => randomUUID(),
  token() {
    if (entropyUsed === entropy.length) {
      randomFillSync(entropy);
      entropyUsed = 0;
    }
    return entropy.toString('base64url', entropyUsed, (entropyUsed += TOKEN_BYTES));
  },
  fraction: () => Math.random(),
};
