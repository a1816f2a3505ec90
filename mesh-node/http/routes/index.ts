import type { Api } from '../api';
import { auditRoutes } from './audit';
import { batchRoutes } from './batches';
import { controlRoutes } from './control';
import { dashboardRoutes } from './dashboard';
import { deadLetterRoutes } from './dead-letters';
import { entityRoutes } from './entities';
import { erasureRoutes } from './erasure';
import { escalationRoutes } from './escalations';
import { hookRoutes } from './hooks';
import { housekeepingRoutes } from './housekeeping';
import { meshRoutes } from './mesh';
import { migrationRoutes } from './migrations';
import { pendingActivityRoutes } from './pending-activities';
import { runEventRoutes } from './run-events';
import { runStreamRoutes } from './run-streams';
import { runRoutes } from './runs';
import { scheduleRoutes } from './schedules';
import { searchRoutes } from './search';
import { serviceRoutes } from './service';
import { steeringRoutes } from './steering';
import { taskQueueRoutes } from './task-queues';
import { taskRoutes } from './tasks';
import { triggerRoutes } from './triggers';
import { webhookRoutes } from './webhooks';

/** Every group of routes in the API. */
export const ROUTE_GROUPS: ((api: Api) => void)[] = [
  searchRoutes,
  steeringRoutes,
  pendingActivityRoutes,
  runRoutes,
  runEventRoutes,
  runStreamRoutes,
  entityRoutes,
  batchRoutes,
  erasureRoutes,
  migrationRoutes,
  meshRoutes,
  taskQueueRoutes,
  taskRoutes,
  controlRoutes,
  housekeepingRoutes,
  scheduleRoutes,
  triggerRoutes,
  deadLetterRoutes,
  hookRoutes,
  webhookRoutes,
  escalationRoutes,
  auditRoutes,
  serviceRoutes,
  dashboardRoutes,
];
