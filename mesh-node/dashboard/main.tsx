import { type JSX, render } from 'preact';
import type { ServerInfo, WhoAmI } from '../http/types';
import { caller, get, isLocked, server } from './lib/api';
import { useCell } from './lib/cell';
import { useLoad } from './lib/load';
import { theme, token } from './lib/settings';
import { Brand, Shell } from './shell';
import { Notice } from './ui/layout';

/** The node may be replaced by one with other settings. */
const SERVER_EVERY_MS = 60_000;

function TokenPrompt(): JSX.Element {
  function submit(event: JSX.TargetedSubmitEvent<HTMLFormElement>): void {
    event.preventDefault();
    token.set((new FormData(event.currentTarget).get('token') as string).trim());
    isLocked.set(false);
  }
  return (
    <div class="gate">
      <form class="card stack" onSubmit={submit}>
        <Brand />
        <div class="field">
          <label for="token">Token</label>
          <input
            id="token"
            name="token"
            type="password"
            required
            pattern="\s*[!-~]+\s*"
            ref={(input) => input?.focus()}
          />
          <small>The one that the node was started with. It is kept until this tab closes.</small>
        </div>
        {token.value && <Notice>The node refused that token.</Notice>}
        <button class="button primary">Open the dashboard</button>
      </form>
    </div>
  );
}

function Connected(): JSX.Element {
  const { data, error } = useLoad(
    async (signal) => {
      const [info, who] = await Promise.all([get<ServerInfo>('info', signal), get<WhoAmI>('whoami', signal)]);
      server.set(info);
      caller.set(who);
      return info;
    },
    [],
    SERVER_EVERY_MS,
  );
  if (data) return <Shell namespace={data.namespace} />;
  return <div class="gate">{error && <Notice>{error.message}</Notice>}</div>;
}

function App(): JSX.Element {
  document.documentElement.dataset.theme = useCell(theme);
  return useCell(isLocked) ? <TokenPrompt /> : <Connected />;
}

render(<App />, document.body);
