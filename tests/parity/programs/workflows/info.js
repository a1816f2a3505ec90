// What a run knows of itself, and the globals that it sees.
import * as wf from 'jetmesh/workflow';
import { outcomeOf, pick } from '../outcomes.js';

const UUID = /^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/;
const info = async (names) => pick(wf.workflowInfo(), names);
const isFraction = (value) => value >= 0 && value < 1;

export const infoNames = () => info('workflowType namespace attempt continueAsNewSuggested');
export const infoOfWhatIsUnset = () =>
  info('parent root cronSchedule lastResult lastFailure retryPolicy continuedFromExecutionRunId');
export const infoUnsetTimeouts = () => info('runTimeoutMs executionTimeoutMs executionExpirationTime');
export const infoEmptyMemo = () => info('memo');
export const infoEmptySearchAttributes = () => info('searchAttributes');
export const infoUnsetPriority = () => info('priority');
export const infoTaskTimeout = () => info('taskTimeoutMs');
export const infoHistoryLength = () => info('historyLength');
export const inWorkflowContext = async () => wf.inWorkflowContext();
export const uuidsDiffer = async () => [UUID.test(wf.uuid4()), wf.uuid4() === wf.uuid4(), isFraction(Math.random())];
export const newRunIsPatched = async () => [wf.patched('a'), wf.patched('a'), wf.deprecatePatch('b')];
export const weakRefInWorkflow = () => outcomeOf(() => typeof new WeakRef({}));
export const textCodecs = async () => new TextDecoder().decode(new TextEncoder().encode('é✓'));
export const urlGlobals = async () => new URL('https://example.com/a?b=1').searchParams.get('b');
export const sleepOfMonth = () => outcomeOf(() => Promise.race([wf.sleep('1 month'), 'accepted']));
export const sleepOfNonsense = () => outcomeOf(() => wf.sleep('soon'));
export const reservedHandlerName = () => outcomeOf(() => wf.setHandler(wf.defineQuery('__temporal_x'), () => 1));
export const unknownHandlerOption = () =>
  outcomeOf(() => wf.setHandler(wf.defineSignal('a'), () => {}, { owner: 'x' }));
export const builtInQueryNames = async () =>
  [wf.stackTraceQuery, wf.workflowMetadataQuery].map(({ type, name }) => [type, name]);

export async function infoRunIds() {
  const { runId, firstExecutionRunId, originalExecutionRunId, startTime, runStartTime } = wf.workflowInfo();
  return [
    runId === firstExecutionRunId,
    runId === originalExecutionRunId,
    startTime instanceof Date,
    runStartTime instanceof Date,
  ];
}

export async function unsafeInfo() {
  const { now, isReplaying, isReplayingHistoryEvents } = wf.workflowInfo().unsafe;
  return [typeof now(), typeof isReplaying, typeof isReplayingHistoryEvents];
}

export async function unsafeRandom() {
  const { random } = wf.workflowInfo().unsafe;
  return [isFraction(random.random()), UUID.test(random.uuid4()), random.fillRandom(new Uint8Array(32)).some(Boolean)];
}

export async function namedRandomStreams() {
  const [first, again] = [wf.getRandomStream('a'), wf.getRandomStream('a')];
  const isNew = first.random() !== again.random();
  return [
    isNew,
    UUID.test(first.uuid4()),
    first.fill(new Uint8Array(32)).some(Boolean),
    isFraction(wf.workflowRandom.random()),
  ];
}

export async function memoIsMerged() {
  wf.upsertMemo({ a: 1, b: 2 });
  wf.upsertMemo({ a: null, c: [3] });
  return info('memo');
}

export async function searchAttributesAreMerged() {
  wf.upsertSearchAttributes({ Team: ['red'], Size: [3] });
  wf.upsertSearchAttributes({ Size: [] });
  return info('searchAttributes');
}

export async function typedSearchAttributes() {
  const key = { name: 'Size', type: 'INT' };
  wf.upsertSearchAttributes([{ key, value: 4 }]);
  return wf.workflowInfo().typedSearchAttributes.get(key);
}

export async function currentDetails() {
  const before = wf.getCurrentDetails();
  wf.setCurrentDetails('Packing');
  return [before, wf.getCurrentDetails()];
}

export async function asyncLocalStorage() {
  const storage = new wf.AsyncLocalStorage();
  return storage.run('kept', () => wf.sleep(1).then(() => storage.getStore()));
}

export async function workflowMetrics() {
  const histogram = wf.metricMeter.createHistogram('basket', 'float', 'euros');
  histogram.record(1.5, { shop: 'a' });
  const negative = await outcomeOf(() => wf.metricMeter.createCounter('orders').add(-1));
  return [pick(histogram, 'name kind valueType unit'), 'error' in negative];
}

let runsOfThisModule = 0;
export async function moduleStateIsPerRun(isChild) {
  runsOfThisModule++;
  return isChild ? runsOfThisModule : wf.executeChild(moduleStateIsPerRun, { args: [true] });
}

class Expected extends Error {}
export async function listedErrorFailsRun() {
  throw new Expected('expected!');
}
if (wf.inWorkflowContext()) wf.setWorkflowOptions({ failureExceptionTypes: [Expected] }, listedErrorFailsRun);
