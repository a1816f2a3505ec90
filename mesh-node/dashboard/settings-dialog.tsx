import { server } from './lib/api';
import { codecAuthorization, theme, timeZone, token } from './lib/settings';
import { Field, openDialog } from './ui/dialog';

export function openSettings(): void {
  const { codecServer, version } = server.value!;
  const signOut = (): void => {
    token.set('');
    codecAuthorization.set('');
    location.reload();
  };
  openDialog({
    title: 'Settings',
    body: (
      <>
        <div class="fields">
          <Field
            name="theme"
            label="Theme"
            options={{ '': 'As the system', light: 'Light', dark: 'Dark' }}
            initial={theme.value}
          />
          <Field name="timeZone" label="Times" options={{ '': 'Local', UTC: 'UTC' }} initial={timeZone.value} />
        </div>
        {codecServer ? (
          <Field
            name="authorization"
            label="Codec server authorization"
            type="password"
            initial={codecAuthorization.value}
            hint={`Sent as the Authorization header to ${codecServer}, and kept until this tab closes.`}
          />
        ) : (
          <p class="soft">
            To read encrypted payloads here, start the node with <code>--codec-server</code>.
          </p>
        )}
        <p class="row soft">
          jetmesh {version}
          {token.value && (
            <button type="button" class="button small push" onClick={signOut}>
              Forget the token
            </button>
          )}
        </p>
      </>
    ),
    action: {
      label: 'Save',
      isForViewers: true,
      async run(fields) {
        theme.set(fields.theme);
        timeZone.set(fields.timeZone);
        codecAuthorization.set(fields.authorization ?? '');
        return 'Saved.';
      },
    },
  });
}

const SHORTCUTS = {
  'g r': 'Runs',
  'g m': 'Mesh',
  'g s': 'Schedules',
  'g t': 'Triggers',
  'g e': 'Escalations',
  'g d': 'Dead letters',
  'g a': 'Audit log',
  '/': 'Search',
  'j k': 'Next and previous row',
  '1 … 6': "A run's tabs",
  's u q': 'Signal, update or query a run',
  z: 'Zoom to the selected step, or out',
  ',': 'Settings',
  '?': 'This list',
};

export function openShortcuts(): void {
  openDialog({
    title: 'Shortcuts',
    body: (
      <dl class="keys">
        {Object.entries(SHORTCUTS).map(([keys, meaning]) => (
          <>
            <dt class="row">
              {keys.split(' ').map((key) => (
                <kbd>{key}</kbd>
              ))}
            </dt>
            <dd>{meaning}</dd>
          </>
        ))}
      </dl>
    ),
  });
}
