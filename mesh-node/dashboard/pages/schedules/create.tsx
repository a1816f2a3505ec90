import { post } from '../../lib/api';
import { needsCodecServer } from '../../lib/codec';
import {
  FieldError,
  type Fields,
  parseDuration,
  readArguments,
  readDuration,
  readName,
  readText,
  required,
} from '../../lib/fields';
import { ARGUMENTS_FIELD } from '../../run/actions';
import { Field, openDialog } from '../../ui/dialog';

const SHORTEST_INTERVAL_MS = 1_000;
const EVERY = /^@?every\s+/i;

/** An interval is sent as `@every`, since a schedule keeps the text of its cron expressions. */
function readSpec(fields: Fields): { cronExpressions: string[]; timezone?: string } {
  const when = required(readText, fields, 'when');
  const timezone = readText(fields, 'timezone');
  const length = when.replace(EVERY, '');
  const hasOffset = when.startsWith('@') && when.includes('/');
  if (!hasOffset && (EVERY.test(when) || /^[\d.]+$/.test(when) || parseDuration(when) !== undefined)) {
    if (readDuration({ when: length }, 'when')! < SHORTEST_INTERVAL_MS)
      throw new FieldError('when', 'Give an interval of one second or more.');
  } else if (!hasOffset) return { cronExpressions: [when], timezone };
  if (timezone && timezone.toUpperCase() !== 'UTC') {
    const remedy = 'Leave this empty, or give a time of day as cron, such as 0 9 * * *.';
    throw new FieldError('timezone', `An interval is the same in every time zone. ${remedy}`);
  }
  return { cronExpressions: [`@every ${length.replace(/(?<=[a-z])[ ,]+|,/gi, '')}`] };
}

async function create(fields: Fields): Promise<string> {
  const scheduleId = required(readName, fields, 'scheduleId');
  const spec = readSpec(fields);
  const workflowType = required(readName, fields, 'workflowType');
  const taskQueue = required(readName, fields, 'taskQueue');
  const args = readArguments(fields, 'args');
  // Codecs encode a schedule as one payload. An argument that was encoded by itself would reach each run encoded twice.
  if (args.length > 0 && needsCodecServer()) {
    const remedy = 'Create it from a client or a node that has the codecs.';
    throw new FieldError('args', `This node has no codecs, and would store a schedule's arguments in clear. ${remedy}`);
  }
  await post('schedules', { scheduleId, spec, action: { workflowType, taskQueue, args } });
  return `Created ${scheduleId}.`;
}

export function openCreate(): void {
  openDialog({
    title: 'Create a schedule',
    body: (
      <>
        <Field name="scheduleId" label="Schedule id" required />
        <Field name="when" label="When" required hint="An interval, such as 1h30m, or cron, such as 0 9 * * MON" />
        <Field name="timezone" label="Time zone" placeholder="UTC" hint="For cron, such as Europe/Paris" />
        <div class="fields">
          <Field name="workflowType" label="Workflow type" required />
          <Field name="taskQueue" label="Task queue" required />
        </div>
        {ARGUMENTS_FIELD}
      </>
    ),
    action: {
      label: 'Create',
      blames: { when: /cron expression|^An interval/i, timezone: /time zone/, scheduleId: /already/i },
      run: create,
    },
  });
}
