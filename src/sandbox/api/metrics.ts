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
  const standard = intercept(run.outbound, 'getMetricTags', (given) => given)({ namespace, taskQueue, workflowType });
  const tags = { ...standard, ...sample.tags };
  output(run, () => recordMetric({ ...sample, tags }));
});
