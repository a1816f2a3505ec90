import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { codeBlocks } from '../../../scripts/markdown.mjs';
import { useBrowser } from '../../support/browser';
import { launch, ROOT, userProject } from '../../support/processes';

const openPage = useBrowser();

test('the example writes, streams, approves and lists a report', async () => {
  const example = launch(['--import', 'tsx', 'examples/react/main.ts'], { cwd: ROOT });
  const [, url] = await example.waitFor(/Open (\S+)\n/);
  const { page } = await openPage();
  const text = 'A short report on <b>tea</b>, written one word at a time.';

  await page.goto(url);
  await page.getByLabel('Topic').fill('<b>tea</b>');
  await page.getByRole('button', { name: 'Write' }).click();
  await page.getByText(text, { exact: true }).waitFor();
  await page.getByText(/^report-.*: RUNNING$/).waitFor();
  await page.getByRole('button', { name: 'Approve' }).click();
  await page.getByText(`Published: ${text}`).waitFor();
  await page.getByText(/^report-.*: COMPLETED$/).waitFor();

  expect(await example.kill('SIGINT')).toMatchObject({ code: 0 });
});

test("the example and the docs' component compile under strict", async () => {
  const blocks = codeBlocks(readFileSync(join(ROOT, 'docs/react.md'), 'utf8'));
  const cwd = userProject({ 'order.tsx': blocks.find(({ language }: any) => language === 'tsx').code });
  symlinkSync(join(ROOT, 'node_modules/@types'), join(cwd, 'node_modules/@types'), 'junction');
  const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --module node16 --jsx react-jsx --types node';
  const files = ['order.tsx', ...['main.ts', 'page.tsx', 'workflows.ts'].map((it) => join(ROOT, 'examples/react', it))];
  const tsc = launch([join(ROOT, 'node_modules/typescript/bin/tsc'), ...flags.split(' '), ...files], { cwd });
  expect(await tsc.exited).toMatchObject({ code: 0, stdout: '' });
});
