import type { JSX } from 'preact';
import { useErrorBoundary, useLayoutEffect, useRef } from 'preact/hooks';
import { AuditLogPage } from './audit/page';
import { canOperate } from './lib/api';
import { useCell } from './lib/cell';
import { outage, useContact } from './lib/contact';
import { messageOf } from './lib/format';
import { focusRow, useKeys } from './lib/keys';
import { go, link, type Params, route } from './lib/router';
import { MeshPage } from './mesh/page';
import { TriggersPage } from './mesh/triggers';
import { DeadLettersPage } from './pages/dead-letters';
import { EscalationsPage } from './pages/escalations';
import { SchedulePage, SchedulesPage } from './pages/schedules/page';
import { RunPage } from './run/page';
import { RunsPage } from './runs/page';
import { openSettings, openShortcuts } from './settings-dialog';
import { ContactIndicator, OutageNotice } from './ui/contact';
import { DialogHost } from './ui/dialog';
import { Icon, type IconName } from './ui/icon';
import { Empty, Notice } from './ui/layout';
import { Toasts } from './ui/toasts';

type Page = (props: { params: Params }) => JSX.Element;

/** A section's first page is the one that its link leads to. */
const SECTIONS: { label: string; icon: IconName; pages: Record<string, Page> }[] = [
  { label: 'Runs', icon: 'runs', pages: { runs: RunsPage, run: RunPage } },
  { label: 'Mesh', icon: 'mesh', pages: { mesh: MeshPage } },
  { label: 'Schedules', icon: 'calendar', pages: { schedules: SchedulesPage, schedule: SchedulePage } },
  { label: 'Triggers', icon: 'activity', pages: { triggers: TriggersPage } },
  { label: 'Escalations', icon: 'person', pages: { escalations: EscalationsPage } },
  { label: 'Dead letters', icon: 'letter', pages: { 'dead-letters': DeadLettersPage } },
  { label: 'Audit log', icon: 'ledger', pages: { audit: AuditLogPage } },
];

export function Brand(): JSX.Element {
  return (
    <a class="brand" href={link('runs')} aria-label="jetmesh">
      <img src="assets/icon.svg" alt="" />
      <span>jetmesh</span>
    </a>
  );
}

function NoSuchPage(): JSX.Element {
  return (
    <Empty icon="search" title="No such page">
      <a href={link('runs')}>Go to the runs</a>
    </Empty>
  );
}

function Guarded({ Shown, params }: { Shown: Page; params: Params }): JSX.Element {
  const [error] = useErrorBoundary();
  return error ? (
    <Notice>The dashboard could not show this page. {messageOf(error)}</Notice>
  ) : (
    <Shown params={params} />
  );
}

export function Shell({ namespace }: { namespace: string }): JSX.Element {
  const { page, params } = useCell(route);
  const main = useRef<HTMLElement>(null);
  const section = SECTIONS.find(({ pages }) => Object.hasOwn(pages, page));
  const hrefOf = ({ pages }: (typeof SECTIONS)[number]): string => link(Object.keys(pages)[0]);
  const view = JSON.stringify([page, params.run, page === 'run' && params.id]);

  useContact();
  useLayoutEffect(() => {
    main.current!.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [view, params.page]);

  useKeys({
    ...Object.fromEntries(SECTIONS.map((it) => [`g ${it.label[0].toLowerCase()}`, () => go(hrefOf(it))])),
    '/': () => document.querySelector<HTMLInputElement>('[data-search]')?.select(),
    j: () => focusRow(1),
    k: () => focusRow(-1),
    ',': openSettings,
    '?': openShortcuts,
  });

  return (
    <div class="shell">
      <button class="button skip" onClick={() => main.current!.focus()}>
        Skip to the content
      </button>
      <div class="rail">
        <div>
          <Brand />
          <div class="namespace">
            <p class="caption">{canOperate() ? 'Namespace' : 'Namespace, read only'}</p>
            <p class="clip" title={namespace}>
              {namespace}
            </p>
          </div>
          <ContactIndicator />
          <nav aria-label="Sections">
            {SECTIONS.map((it) => (
              <a class="rail-item" href={hrefOf(it)} aria-current={it === section && 'page'}>
                <Icon name={it.icon} />
                <span>{it.label}</span>
              </a>
            ))}
          </nav>
          <button class="rail-item wide-only" onClick={openShortcuts}>
            <Icon name="keyboard" />
            <span>Shortcuts</span>
          </button>
          <button class="rail-item" onClick={openSettings}>
            <Icon name="settings" />
            <span>Settings</span>
          </button>
        </div>
      </div>
      <main ref={main} tabIndex={-1} data-old={useCell(outage) && ''}>
        <OutageNotice />
        <Guarded key={view} Shown={section?.pages[page] ?? NoSuchPage} params={params} />
      </main>
      <DialogHost />
      <Toasts />
    </div>
  );
}
