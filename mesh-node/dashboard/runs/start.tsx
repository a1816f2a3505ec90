import type { RunSummary } from '../../http/types';
import { ApiError } from '../lib/api';
import { postValues } from '../lib/codec';
import { readArguments, readName, required } from '../lib/fields';
import { go, runLink } from '../lib/router';
import { ARGUMENTS_FIELD } from '../run/actions';
import { Field, type Fields, openDialog } from '../ui/dialog';

/** The dialog's key serves as the random id, so a press after a lost answer starts no second run. */
async function start(fields: Fields, key: string): Promise<string> {
  const givenId = readName(fields, 'workflowId');
  const request = {
    workflowType: required(readName, fields, 'workflowType'),
    taskQueue: required(readName, fields, 'taskQueue'),
    workflowId: givenId ?? key,
    workflowIdReusePolicy: givenId === undefined ? 'REJECT_DUPLICATE' : undefined,
  };
  try {
    go(runLink(await postValues('workflows', readArguments(fields, 'args'), (args) => ({ ...request, args }))));
  } catch (error) {
    if (givenId !== undefined || !(error instanceof ApiError && error.code === 'alreadyStarted')) throw error;
    go(runLink(request));
  }
  return 'Started.';
}

export function openStart(known: RunSummary[]): void {
  const seen = (field: 'type' | 'taskQueue'): string[] => [...new Set(known.map((run) => run[field]))];
  openDialog({
    title: 'Start a workflow',
    body: (
      <>
        <div class="fields">
          <Field name="workflowType" label="Type" required suggestions={seen('type')} />
          <Field name="taskQueue" label="Task queue" required suggestions={seen('taskQueue')} />
        </div>
        <Field
          name="workflowId"
          label="Workflow id"
          placeholder="A random one"
          hint="The id of a closed workflow starts that one anew."
        />
        {ARGUMENTS_FIELD}
      </>
    ),
    action: { label: 'Start', blames: { workflowId: /already started/i }, run: start },
  });
}
