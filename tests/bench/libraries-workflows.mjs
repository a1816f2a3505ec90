import { condition } from 'jetmesh/workflow';
import { checkInput } from './libraries-input.mjs';
import { echoes as plain } from './workflows.mjs';

export async function echoes(input) {
  const checked = checkInput(input);
  if (checked.wait) await condition(() => false);
  return plain(checked);
}
