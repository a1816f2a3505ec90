import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { createAnthropic } from '@ai-sdk/anthropic';
import { tool } from 'ai';
import { ApplicationFailure } from 'jetmesh/activity';
import { type AgentOptions, agentPlugin, defineAgent } from 'jetmesh/agent';
import { AesGcmCodec } from 'jetmesh/common';
import { sleep, waitFor } from 'jetmesh/workflow';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { RETRY, shown } from '../../features/streams/support';
import { all } from '../../support/lists';
import { latch, rejection } from '../../support/mesh';
import { eventually, pauseOf, type Scene, useScenes } from '../../support/scene';
import { storedMessages } from '../../support/stored';
import { type Reply, serveJson, serveModel, toolResults, uiMessageOf } from './support';

const { scenario, replayed } = useScenes();
const QUICKLY = { retry: { initialInterval: 5 } };
const none = z.object({});

/** Starts an agent whose model gives these replies, one for each turn. */
async function converse(
  scene: Scene,
  script: Reply[] | Parameters<typeof serveModel>[0],
  options: Partial<AgentOptions<any>> = {},
  input: unknown = { prompt: 'Hi' },
) {
  const served = await serveModel(Array.isArray(script) ? ({ turn }) => script[turn] : script, scene.onFinished);
  const agent = defineAgent({ name: 'helper', model: served.model, modelCall: QUICKLY, ...options });
  await scene.worker({ plugins: [agentPlugin([agent])] });
  return { ...served, agent, handle: await scene.start(agent, { args: [input] }) };
}

describe('the loop', () => {
  replayed('calls tools side by side, records each call, and streams what the AI SDK can show', async (scene) => {
    const [seen, other] = [[] as unknown[], latch()];
    const tools = {
      weather: tool({
        inputSchema: z.object({ city: z.string(), unit: z.string().default('C') }),
        async execute(input, { toolCallId, messages }) {
          seen.push(input, toolCallId, messages);
          await other.opened;
          return { degrees: 4, at: new Date(0) };
        },
      }),
      news: tool({
        inputSchema: none,
        async *execute() {
          other.open();
          yield 'loading';
          yield 'calm';
        },
        toModelOutput: ({ output }) => ({ type: 'text', value: `All is ${output}` }),
      }),
    };
    const { handle, requests } = await converse(
      scene,
      [{ text: 'Let me see.', calls: { weather: { city: 'Oslo' }, news: {} } }, { text: 'Cold and calm.' }],
      { tools, instructions: 'Be brief.', settings: { temperature: 0.5 } },
    );
    const result = await handle.result();
    expect(result).toMatchObject({ text: 'Cold and calm.', steps: 2, finishReason: 'stop' });
    expect(result.usage).toEqual({ inputTokens: 20, outputTokens: 4 });
    expect(result.messages.map(({ role }) => role)).toEqual(['user', 'assistant', 'tool', 'assistant']);
    expect(seen).toEqual([{ city: 'Oslo', unit: 'C' }, 'call-0-0', [{ role: 'user', content: 'Hi' }]]);
    expect(requests).toHaveLength(2);
    expect(requests[0]).toMatchObject({ temperature: 0.5, messages: [{ content: 'Be brief.' }, { content: 'Hi' }] });
    expect(toolResults(requests[1])).toEqual(['{"degrees":4,"at":"1970-01-01T00:00:00.000Z"}', 'All is calm']);

    const { events } = await handle.fetchHistory();
    expect(events.flatMap((event: any) => event.activityType?.replace('helper.', '') ?? [])).toEqual(
      'plan model tools.weather tools.news model'.split(' '),
    );
    expect((await uiMessageOf(handle)).parts).toMatchObject([
      { type: 'step-start' },
      { type: 'text', text: 'Let me see.' },
      { type: 'tool-weather', state: 'output-available', input: { city: 'Oslo' }, output: { degrees: 4 } },
      { type: 'tool-news', state: 'output-available', output: 'calm' },
      { type: 'step-start' },
      { type: 'text', text: 'Cold and calm.', state: 'done' },
    ]);
    expect(shown(await all(handle.readStream())).filter((it) => it.preliminary)[0].output).toBe('loading');
  });

  scenario('tokens reach a reader while the model is still answering', async (scene) => {
    const read = latch();
    const input = { prompt: 'Hi', stream: 'tokens' };
    const { handle } = await converse(scene, [{ text: 'One two', midway: () => read.opened }], {}, input);
    for await (const entry of handle.readStream('tokens')) if (shown([entry])[0].delta === 'two') read.open();
    expect((await handle.result()).text).toBe('One two');
    expect(await all(handle.readStream())).toEqual([]);
  });

  scenario('maxSteps ends it with a conversation that can go on, and input can only lower it', async (scene) => {
    const tools = { again: tool({ inputSchema: none, execute: () => 'more' }) };
    const { handle, requests } = await converse(scene, () => ({ calls: { again: {} } }), { tools, maxSteps: 3 });
    const { messages, ...first } = await handle.result();
    expect(first).toMatchObject({ steps: 3, finishReason: 'max-steps' });
    expect(await scene.execute('helper', { args: [{ messages, maxSteps: 1 }] })).toMatchObject({ steps: 1 });
    expect(toolResults(requests[3])).toEqual(['more', 'more', 'more']);
    expect(await scene.execute('helper', { args: [{ messages, maxSteps: 99 }] })).toMatchObject({ steps: 3 });
  });

  replayed('a tool in workflow code sleeps and waits for a hook', async (scene) => {
    const { handle, requests } = await converse(scene, [{ calls: { ask: { token: 'answer' } } }, { text: 'Done' }], {
      tools: { ask: tool({ inputSchema: z.object({ token: z.string() }) }) },
      workflowTools: { ask: async ({ token }: any) => (await sleep(20), waitFor(token)) },
    });
    await eventually(() =>
      scene.client.hooks.resume('answer', 'Blue').then(
        () => true,
        () => false,
      ),
    );
    await handle.result();
    expect(toolResults(requests[1])).toEqual(['Blue']);
  });

  scenario('bundled workflow code holds a conversation of several turns', async (scene) => {
    const script = ({ messages }) =>
      messages.at(-1).content === 'Rest' ? { calls: { nap: { ms: 5 } } } : { text: 'Ok' };
    const { model, requests } = await serveModel(script, scene.onFinished);
    const helper = defineAgent({
      name: 'helper',
      model,
      tools: { nap: tool({ inputSchema: z.object({ ms: z.number() }) }) },
    });
    await scene.worker({ workflowsPath: join(__dirname, 'fixtures/workflows.ts'), plugins: [agentPlugin({ helper })] });
    expect((await scene.execute('chat', { args: [['Hi', 'Rest']] })).join()).toBe(
      'user,assistant,user,assistant,tool,assistant',
    );
    expect(toolResults(requests[2])).toEqual(['rested']);

    const paused = await pauseOf(await scene.start('helper', { args: [{ prompt: 'Rest' }] }));
    expect(paused.failure.message).toMatch(/"nap" of agent "helper" has no execute function.*workflowTools/);
  });

  scenario(
    'with a second provider, a cut-off answer is not taken for whole, and signed reasoning goes back',
    async (scene) => {
      const { url, requests } = await serveJson((_, response, number) => {
        const block = (index: number, content_block: object, ...deltas: object[]) => [
          { type: 'content_block_start', index, content_block },
          ...deltas.map((delta) => ({ type: 'content_block_delta', index, delta })),
          { type: 'content_block_stop', index },
        ];
        const thought = [
          { type: 'thinking_delta', thinking: 'Hm.' },
          { type: 'signature_delta', signature: 'signed' },
        ];
        const first = [
          ...block(0, { type: 'thinking', thinking: '' }, ...thought),
          ...block(1, { type: 'tool_use', id: 't', name: 'time' }, { type: 'input_json_delta', partial_json: '{}' }),
        ];
        const events = [
          { type: 'message_start', message: { id: 'm', usage: { input_tokens: 5 } } },
          ...(number <= 2 ? first : block(0, { type: 'text', text: '' }, { type: 'text_delta', text: 'Noon.' })),
          {
            type: 'message_delta',
            delta: { stop_reason: number === 2 ? 'tool_use' : 'end_turn' },
            usage: { output_tokens: 1 },
          },
          { type: 'message_stop' },
        ];
        if (number === 1) events.length = 4;
        response.end(events.map((event) => `event: ${event.type}\ndata: ${JSON.stringify(event)}\n\n`).join(''));
      }, scene.onFinished);
      const model = createAnthropic({ baseURL: url, apiKey: 'none' })('scripted');
      const tools = { time: tool({ inputSchema: none, execute: () => '12:00' }) };
      const { handle } = await converse(scene, [], { model, tools, settings: { maxOutputTokens: 100 } });
      expect(await handle.result()).toMatchObject({ text: 'Noon.', steps: 2 });
      expect(requests[2].messages.slice(1).map(({ content }) => content)).toMatchObject([
        [{ type: 'thinking', thinking: 'Hm.', signature: 'signed' }, { type: 'tool_use' }],
        [{ type: 'tool_result', content: '12:00' }],
      ]);
    },
  );

  const dataConverter = { payloadCodecs: [new AesGcmCodec({ keys: { k: randomBytes(32) }, currentKeyId: 'k' })] };
  scenario(
    'with a codec, nothing of the conversation is stored in the clear',
    async (scene) => {
      const tools = {
        pay: tool({ inputSchema: z.object({ to: z.string() }), needsApproval: true, execute: () => 'secret' }),
      };
      const script = [{ text: 'secret', calls: { pay: { to: 'secret' } } }, { text: 'secret' }];
      const { handle } = await converse(scene, script, { tools }, { prompt: 'secret' });
      await scene.client.escalations.resolve((await pending(scene)).id, { approved: true });
      expect((await handle.result()).text).toBe('secret');
      expect((await storedMessages(scene)).filter(({ data }) => data.includes('secret'))).toEqual([]);
    },
    { dataConverter },
  );
});

const pending = async ({ client }: Scene) =>
  eventually(async () => (await client.escalations.list({ status: 'pending' }))[0]);

describe('approval', () => {
  async function refunding(scene: Scene, cents: number, approval = {}) {
    const paid: number[] = [];
    const refund = tool({
      inputSchema: z.object({ cents: z.number() }),
      needsApproval: ({ cents }) => cents > 100,
      execute: ({ cents }) => (paid.push(cents), 'paid'),
    });
    const options = { tools: { refund }, approval: { role: 'finance' }, toolCalls: { refund: { approval } } };
    return { paid, ...(await converse(scene, [{ calls: { refund: { cents } } }, { text: 'Done' }], options)) };
  }

  replayed('a call waits for a person, who sees what it is', async (scene) => {
    const { handle, paid } = await refunding(scene, 500, { priority: 1 });
    let request: any;
    for await (const entry of handle.readStream()) if ((request = shown([entry])[0]).approvalId) break;
    const escalation = await pending(scene);
    expect(escalation).toMatchObject({ role: 'finance', priority: 1, type: 'tool-approval', subtype: 'refund' });
    expect(escalation.metadata).toMatchObject({ input: { cents: 500 }, approvalId: request.approvalId });
    expect(paid).toEqual([]);
    await scene.client.escalations.resolve(escalation.id, { approved: true });
    await handle.result();
    expect(paid).toEqual([500]);
  });

  scenario('a call that needs none just runs', async (scene) => {
    const { handle, paid } = await refunding(scene, 50);
    await handle.result();
    expect(paid).toEqual([50]);
  });

  scenario('a person is asked if needsApproval throws, and the model is not asked again', async (scene) => {
    const needsApproval = () => Promise.reject(new Error('The database is down'));
    const tools = { pay: tool({ inputSchema: none, needsApproval, execute: () => 'paid' }) };
    const { handle, requests } = await converse(scene, [{ calls: { pay: {} } }, { text: 'Done' }], { tools });
    await scene.client.escalations.resolve((await pending(scene)).id, { approved: true });
    await handle.result();
    expect(requests.map(toolResults)).toEqual([[], ['paid']]);
  });

  const DENIALS: [string, (escalations: any, id: string) => unknown, string][] = [
    ['a refusal', (it, id) => it.resolve(id, { approved: false, reason: 'Too much' }), 'Too much'],
    ['an unclear answer', (it, id) => it.resolve(id, { approved: 'no' }), 'The call was denied.'],
    ['a cancel', (it, id) => it.cancel(id), 'The call was denied.'],
  ];
  for (const [what, answer, told] of DENIALS) {
    scenario(`${what} denies the call, and the model is told`, async (scene) => {
      const { handle, paid, requests } = await refunding(scene, 500);
      await answer(scene.client.escalations, (await pending(scene)).id);
      expect((await uiMessageOf(handle)).parts[1]).toMatchObject({ state: 'output-denied' });
      expect([paid, toolResults(requests[1])]).toEqual([[], [told]]);
    });
  }

  scenario('so does silence', async (scene) => {
    const { handle, paid, requests } = await refunding(scene, 500, { timeout: 50 });
    await handle.result();
    expect([paid, toolResults(requests[1])]).toEqual([[], ['The call was not approved.']]);
  });
});

describe('failures', () => {
  scenario('the model hears of tools that fail, are unknown or get bad input', async (scene) => {
    let tries = 0;
    const tools = {
      down: tool({ inputSchema: none, execute: (): string => Promise.reject(new Error(`Down ${++tries}`)) as never }),
      strict: tool({ inputSchema: z.object({ id: z.number() }), execute: () => 'ran' }),
      gives: tool({ inputSchema: none }),
    };
    const calls = { down: {}, strict: { id: 'x' }, missing: {}, gives: {}, constructor: {} };
    const { handle, requests } = await converse(scene, [{ calls }, { text: 'Sorry' }], {
      tools,
      toolCalls: { down: QUICKLY },
      workflowTools: { gives: () => Promise.reject(ApplicationFailure.nonRetryable('Gave up')) },
    });
    expect((await handle.result()).text).toBe('Sorry');
    // AI SDK 7 puts an error's name before its message.
    const results = toolResults(requests[1]).map((text: string) => text.replace(/^AI_\w+: /, ''));
    expect(results.sort()).toEqual([
      'Down 3',
      'Gave up',
      expect.stringMatching(/Invalid input for tool strict/),
      expect.stringMatching(/unavailable tool 'constructor'/),
      expect.stringMatching(/unavailable tool 'missing'/),
    ]);
    expect((await uiMessageOf(handle)).parts.slice(1, 6).map((it: any) => it.state)).toEqual(
      Array(5).fill('output-error'),
    );
  });

  const BREAKS = {
    'a broken connection': (response) => new Promise((done) => response.write('\n', () => done(!!response.destroy()))),
    'an answer that just stops': (response) => !!response.end(),
    'an error in the stream': (response) => !!response.end('data: {"error":{"message":"Overloaded"}}\n\n'),
  };
  for (const [what, fail] of Object.entries(BREAKS)) {
    scenario(`after ${what} the call is made again, and its tokens are withdrawn`, async (scene) => {
      const read = latch();
      const midway = (response) => read.opened.then(() => fail(response));
      const { handle } = await converse(scene, ({ number }) =>
        number === 1 ? { text: 'Lost', midway } : { text: 'Kept' },
      );
      const values: any[] = [];
      for await (const entry of handle.readStream())
        if (values.push(...shown([entry])) && values.at(-1).delta) read.open();
      expect(values.flatMap((it) => (it === RETRY ? it : (it.delta ?? [])))).toEqual(['Lost', RETRY, 'Kept']);
      expect((await uiMessageOf(handle)).parts).toMatchObject([{ type: 'step-start' }, { text: 'Kept' }]);
    });
  }

  scenario('a rate limit is waited out for as long as the provider asks', async (scene) => {
    const times: number[] = [];
    const limited = { status: 429, headers: { 'retry-after': '1' } };
    const { handle } = await converse(scene, () => (times.push(Date.now()) === 1 ? limited : { text: 'Ok' }));
    await handle.result();
    expect(times[1] - times[0]).toBeGreaterThanOrEqual(1_000);
  });

  scenario('a request that the provider refuses fails the run at once', async (scene) => {
    const { handle, requests } = await converse(scene, () => ({ status: 401, text: 'Bad key' }));
    expect((await rejection(handle.result())).cause.cause).toMatchObject({
      type: 'AI_APICallError',
      message: 'Bad key',
    });
    expect(requests).toHaveLength(1);
    expect(shown(await all(handle.readStream())).at(-1)).toEqual({ type: 'error', errorText: 'The agent has failed.' });
  });

  scenario('cancelling the run hangs up on the model', async (scene) => {
    const [asked, closed] = [latch(), latch()];
    const midway = (response) => (response.on('close', closed.open), asked.open(), true);
    const { handle } = await converse(scene, [{ text: 'And so', midway }]);
    await asked.opened;
    await handle.cancel();
    await closed.opened;
    expect((await rejection(handle.result())).cause.name).toBe('CancelledFailure');
    expect(shown(await all(handle.readStream()))).toContainEqual({ type: 'abort' });
  });

  scenario('bad input fails the run, and the model is not called', async (scene) => {
    const { handle, requests } = await converse(scene, [], {}, 'Hi');
    expect((await rejection(handle.result())).cause.message).toMatch(/agent "helper" must be an object/);
    const failure = async (input: unknown) => (await rejection(scene.execute('helper', { args: [input] }))).cause;
    expect((await failure({})).message).toMatch(/needs a prompt or some messages/);
    expect((await failure({ promt: 'Hi' })).message).toMatch(/no member "promt"/);
    expect((await failure({ prompt: 'Hi', maxSteps: 0 })).message).toMatch(/as maxSteps/);
    expect((await failure({ prompt: 'Hi', stream: '' })).message).toMatch(/as stream/);
    const malformed = await failure({ messages: [{ role: 'nobody' }] });
    expect(malformed.cause).toMatchObject({
      type: expect.stringMatching(/^AI_Invalid(Prompt|MessageRole)Error$/),
      nonRetryable: true,
    });
    expect(requests).toEqual([]);
  });

  test('mistakes in a definition are named at once', () => {
    const define = (options: object) => () => defineAgent({ name: 'a', model: 'm', ...options } as any);
    const tools = { t: tool({ inputSchema: none, execute: () => 1 }) };
    expect(define({ name: '' })).toThrow(/needs options with a name/);
    expect(define({ model: {} })).toThrow(/needs a language model/);
    expect(define({ system: 'x' })).toThrow(/no option "system"/);
    expect(define({ maxSteps: Infinity })).toThrow(/whole number above 0 as maxSteps/);
    expect(define({ tools: { t: {} } })).toThrow(/"t" with no inputSchema/);
    expect(define({ tools, toolCalls: { u: {} } })).toThrow(/no tool "u"/);
    expect(define({ tools, toolCalls: { t: { timeout: 1 } } })).toThrow(/no option "timeout"/);
    expect(define({ tools, toolCalls: { t: { approval: {} } } })).toThrow(/lacks needsApproval/);
    expect(define({ tools, approval: { timeout: '2 dayz' } })).toThrow(/Invalid timeout of an approval/);
    expect(define({ tools, approval: { priority: 1.5 } })).toThrow(/approval's priority/);
    expect(define({ tools, approval: { description: 'x'.repeat(10_001) } })).toThrow(/approval's description/);
    for (const role of ['', 7, 'é'.repeat(501), '\ud83d', '\ufeffboss'])
      expect(define({ tools, approval: { role } })).toThrow(/approval's role/);
    expect(define({ tools, workflowTools: { t() {} } })).toThrow(/no tool without an execute function named "t"/);
    expect(() => agentPlugin([() => {}])).toThrow(/what defineAgent\(\) returns/);
    expect(() => agentPlugin([define({})(), define({})()]).configureWorker({ taskQueue: 'q' })).toThrow(/named "a"/);
  });
});
