// Test environments and mocks. It follows the interface of Temporal's `@temporalio/testing`.
import { join } from 'node:path';

export {
  type ClientOptionsForTestEnv,
  type ExistingServerTestWorkflowEnvironmentOptions,
  type LocalTestWorkflowEnvironmentOptions,
  TestWorkflowEnvironment,
  type TimeSkippingTestWorkflowEnvironmentOptions,
} from './environment';
export { type ActivityMocks, type DispatchedActivity, mockActivities, type MockedActivities } from './mock-activities';
export {
  defaultActivityInfo,
  MockActivityEnvironment,
  type MockActivityEnvironmentOptions,
} from './mock-activity-environment';
export type { PendingSleep, WaitOptions, WorkflowRef } from './waits';

/** For `interceptors.workflowModules`: a failed `assert` in workflow code then fails the run, rather than pausing it. */
export const workflowInterceptorModules: string[] = [join(__dirname, 'assert-interceptors')];
