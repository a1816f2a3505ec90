import { seen } from './tools.js';

const noting = (describe) => (input, next) => {
  seen.push(describe(input));
  return next(input);
};

export const interceptors = () => ({
  inbound: [{ execute: noting(({ args }) => `execute ${args.length}`) }],
  outbound: [
    {
      scheduleActivity: noting(({ activityType, seq }) => `activity ${activityType} ${seq}`),
      scheduleLocalActivity: noting(({ activityType }) => `local ${activityType}`),
      startTimer: noting(({ durationMs, seq }) => `timer ${durationMs} ${seq}`),
      startChildWorkflowExecution: noting(({ workflowType }) => `child ${workflowType}`),
    },
  ],
  internals: [{ activate: noting(() => 'activate'), concludeActivation: noting(() => 'conclude') }],
});
