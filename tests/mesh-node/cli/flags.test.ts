import { Command } from 'commander';
import { expect, onTestFinished, test, vi } from 'vitest';
import { audit } from '../../../mesh-node/cli/commands/audit';
import { namespace } from '../../../mesh-node/cli/commands/namespace';
import { nodeRetention, setting } from '../../../mesh-node/cli/flags';

test.each([
  ['--no-reload', 'JETMESH_NO_RELOAD', '1', { reload: false }],
  ['--no-reload', 'JETMESH_NO_RELOAD', '0', { reload: true }],
  ['--no-reload', 'JETMESH_NO_RELOAD', 'false', { reload: true }],
  ['--tls', 'JETMESH_TLS', 'yes', { tls: true }],
  ['--tls', 'JETMESH_TLS', 'off', {}],
])('%s with %s=%s', (flag, variable, value, expected) => {
  vi.stubEnv(variable, value);
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(new Command().addOption(setting(flag, '')).parse([], { from: 'user' }).opts()).toEqual(expected);
});

test.each([
  ['--retention', namespace],
  ['--set-retention', audit],
])('%s needs a unit, since a bare number would be milliseconds', (flag, command) => {
  const { parseArg } = command.options.find(({ long }) => long === flag)!;
  expect(parseArg!('2 days', undefined)).toBe(172_800_000);
  expect(() => parseArg!('3650', undefined)).toThrow('Give the unit');
});

test("a node's --retention takes milliseconds, but not so few that days were meant", () => {
  expect(['86400000', '500ms', '30 days'].map(nodeRetention)).toEqual([86_400_000, 500, 2_592_000_000]);
  expect(() => nodeRetention('30')).toThrow('Give the unit');
});
