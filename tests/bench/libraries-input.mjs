// What the libraries workload does before its steps, in every engine.
import _ from 'lodash';
import { DateTime } from 'luxon';
import { z } from 'zod';

const Input = z.object({
  steps: z.number(),
  parallel: z.boolean(),
  payload: z.string(),
  wait: z.boolean().optional(),
});

export function checkInput(input) {
  if (!DateTime.now().isValid) throw new Error('There is no clock.');
  return _.cloneDeep(Input.parse(input));
}
