import { intercept } from '../../model/interception';
import { meterFrom, type MetricMeter } from '../../model/metric-meter';
import { currentRun } from '../execution/context';
import { output } from '../execution/outputs';

/** Metrics with the run's namespace, task queue and type as tags. A value counts once its activation is stored. */
export const metricMeter: MetricMeter = meterFrom((sample) => {
  const run = currentRun('metricMeter');
  const { recordMetric, namespace } = run.host;
  if (!recordMetric || run.isReplaying) return;
  const { taskQueue, workflowType } = run.started.spec;
  const standard = intercept(run.outbound, 'getMetricTags', (own) => own)({ namespace, taskQueue, workflowType });
  // The tags are made text now, since that may call the workflow's code, and the output is made outside it.
  const given = Object.entries({ ...standard, ...sample.tags }).filter(([, tag]) => tag !== undefined && tag !== null);
  const tags = Object.fromEntries(given.map(([name, tag]) => [name, String(tag)]));
  output(run, () => recordMetric({ ...sample, tags }));
});
