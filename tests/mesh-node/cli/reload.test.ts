import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openMesh } from '../../support/mesh';
import { serve, userProject } from '../../support/processes';

const WORKFLOWS = `import { condition, defineSignal, proxyActivities, setHandler } from 'jetmesh/workflow';
  import { mark } from './mark';
  const { greet } = proxyActivities({ startToCloseTimeout: '1m' });
  export async function hello() {
    let mayGo = false;
    setHandler(defineSignal('go'), () => void (mayGo = true));
    await condition(() => mayGo);
    return (await greet()) + mark;
  }`;

const ACTIVITIES = `import { activityInfo } from 'jetmesh/activity';
  import { word } from './lib/word';
  console.log('activities loaded');
  export const greet = async (): Promise<string> => word + activityInfo().attempt;`;

test.each(['module', 'commonjs'])(
  'dev reloads what the code of a %s imports, and outlives bad edits',
  async (type) => {
    const cwd = userProject({
      'package.json': JSON.stringify({ type }),
      'workflows.ts': WORKFLOWS,
      'mark.ts': `export const mark = '.';`,
      'activities.ts': ACTIVITIES,
      'lib/word.ts': `export const word = 'one';`,
    });
    const dev = await serve(['dev', '--port', '0', '--workflows', 'workflows.ts', '--activities', 'activities.ts'], {
      cwd,
    });
    const { client } = await openMesh(dev.address, { namespace: 'default' });
    let runs = 0;
    const start = () => client.workflow.start('hello', { taskQueue: 'default', workflowId: `w${runs++}` });
    const finish = async (handle: Awaited<ReturnType<typeof start>>) => (await handle.signal('go'), handle.result());
    const edit = (file: string, text: string, logged: string) => {
      const seen = dev.output.stdout.length;
      writeFileSync(join(cwd, file), text);
      return dev.waitFor(new RegExp(`^[^]{${seen}}[^]*${logged}`));
    };
    const waiting = await start();
    expect(await finish(await start())).toBe('one1.');

    await edit('mark.ts', `export const mark = '!';`, 'Reloaded');
    expect(await finish(await start())).toBe('one1!');
    expect(dev.output.stdout.match(/activities loaded/g)).toHaveLength(1);

    await edit('mark.ts', 'export const mark = ;', 'old code still runs.*mark.ts:1');
    expect(await finish(await start())).toBe('one1!');
    await edit('mark.ts', `export const mark = '?';`, 'Reloaded');

    await edit('lib/word.ts', `export { word } from './later';`, 'old code still runs.*later');
    expect(await finish(await start())).toBe('one1?');
    await edit('lib/later.ts', `export const word = 'two';`, 'Reloaded');
    expect(await finish(waiting)).toBe('two1?');

    expect((await fetch(`${dev.url}/readyz`)).status).toBe(200);
    await client.connection.close();
    expect(await dev.kill('SIGINT')).toMatchObject({ code: 0, stderr: '' });
  },
  120_000,
);
