import { SeededRandom } from '../../base/seeded-random';
import { currentRun } from '../execution/context';
import type { LiveRun } from '../execution/live-run';

/** Random values that are the same on replay. */
export interface WorkflowRandomStream {
  /** A number in [0, 1). */
  random(): number;
  uuid4(): string;
  /** Overwrites the array with random bytes, and returns it. */
  fill(bytes: Uint8Array): Uint8Array;
}

class NamedStreams {
  private readonly byName = new Map<string, SeededRandom>();

  constructor(private readonly run: LiveRun) {}

  get(name: string): SeededRandom {
    // Code that replay skips gets a generator of its own, so that it moves no stream.
    if (this.run.readOnly) return this.run.random;
    let stream = this.byName.get(name);
    if (!stream) this.byName.set(name, (stream = new SeededRandom(`${this.run.started.seed} stream ${name}`)));
    return stream;
  }
}

function streamOf(generator: () => SeededRandom): WorkflowRandomStream {
  return {
    random: () => generator().fraction(),
    uuid4: () => generator().uuid(),
    fill(bytes) {
      const source = generator();
      for (let index = 0; index < bytes.length; index++) bytes[index] = source.fraction() * 256;
      return bytes;
    },
  };
}

/** The sequence that `Math.random()` and `uuid4()` draw from. */
export const workflowRandom: WorkflowRandomStream = streamOf(() => currentRun('workflowRandom').random);

/** A sequence of its own for each name, so that an interceptor can draw values without changing the workflow's. */
export function getRandomStream(name: string): WorkflowRandomStream {
  return streamOf(() => currentRun('getRandomStream()').part(NamedStreams).get(name));
}
