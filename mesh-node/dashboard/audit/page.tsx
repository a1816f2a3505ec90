import type { JSX } from 'preact';
import type { AuditPage } from '../../http/types';
import { get } from '../lib/api';
import { FieldError, type Fields, parseDuration, readText, readTime } from '../lib/fields';
import { useLoad } from '../lib/load';
import { blame } from '../lib/refusals';
import { go, link, type Params, queryString } from '../lib/router';
import { timeZone } from '../lib/settings';
import { Field, FormContext } from '../ui/field';
import { Await, Empty, PageHead } from '../ui/layout';
import { Pager } from '../ui/pager';
import { AUDIT_EVERY_MS, AuditTable } from './entries';

const PAGE_SIZE = 50;
const FILTERS = ['action', 'target', 'identity', 'since', 'until'];
const ACTIONS =
  `activate activity audit batch cancel deactivate deadLetter delete deploy drain erase migrate namespace pause queue
  removeVersion repair replicas reset restore resume retry schedule terminate throttle trigger unthrottle`.split(/\s+/);

/** A time, or a duration that is counted back from now. */
function readMoment(fields: Fields, name: string): string | undefined {
  const ago = new Date(Date.now() - (parseDuration(fields[name].replace(/ ago$/, '')) ?? NaN)).toJSON();
  try {
    return ago ?? readTime(fields, name, timeZone.value);
  } catch {
    throw new FieldError(name, 'Give how long ago, such as 2h, or a time, such as 2026-03-01 14:30.');
  }
}

export function AuditLogPage({ params }: { params: Params }): JSX.Element {
  const fields = Object.fromEntries(FILTERS.map((name) => [name, params[name] ?? '']));
  const filterKey = JSON.stringify(fields);
  const isFiltered = FILTERS.some((name) => params[name]);
  const loaded = useLoad(
    async (signal) => {
      const [since, until] = [readMoment(fields, 'since'), readMoment(fields, 'until')];
      const query = queryString({ ...fields, since, until, pageSize: PAGE_SIZE, pageToken: params.page });
      return get<AuditPage>(`audit${query}`, signal);
    },
    [filterKey, params.page],
    AUDIT_EVERY_MS,
  );
  const refusal = blame(loaded.error, FILTERS);

  function submit(event: JSX.TargetedSubmitEvent<HTMLFormElement>): void {
    event.preventDefault();
    const given = Object.fromEntries(new FormData(event.currentTarget)) as Fields;
    go(link('audit', Object.fromEntries(FILTERS.map((name) => [name, readText(given, name)]))));
  }

  return (
    <div class="stack">
      <PageHead title="Audit log" />
      <form key={filterKey} class="filters" onSubmit={submit} autocomplete="off">
        <FormContext.Provider value={{ fields, refusal }}>
          <Field name="action" label="Action" placeholder="Any" initial={fields.action} suggestions={ACTIONS} />
          <Field name="target" label="Target" placeholder="Any id or name" initial={fields.target} />
          <Field name="identity" label="Who" placeholder="Anyone" initial={fields.identity} />
          <Field name="since" label="Since" placeholder="2h, or a time" initial={fields.since} />
          <Field name="until" label="Until" placeholder="Now" initial={fields.until} />
        </FormContext.Provider>
        <button class="button">Filter</button>
      </form>
      {!refusal && (
        <section class="card" aria-label="Entries">
          <Await loaded={loaded}>
            {({ entries, nextPageToken }) => (
              <>
                {entries.length > 0 ? (
                  <AuditTable entries={entries} />
                ) : (
                  <Empty icon="ledger" title={isFiltered || params.page ? 'No entries match' : 'No entries'}>
                    {nextPageToken
                      ? 'None is among those read so far. Older ones may match.'
                      : "Operators' actions are kept here. Starts, signals and updates are in each run's history."}
                  </Empty>
                )}
                <Pager current={params.page} next={nextPageToken} labels={['Newest', 'Older']} />
              </>
            )}
          </Await>
        </section>
      )}
    </div>
  );
}
