import type { JSX } from 'preact';
import type { DoctorReport } from '../../http/types';
import { get } from '../lib/api';
import { plural } from '../lib/format';
import { useLoad } from '../lib/load';
import { Notice } from '../ui/layout';
import { Relative } from '../ui/time';

// A check writes probes and reads many records, so it is asked for seldom. The node shares one among all its tabs.
const EVERY_MS = 30_000;
const DEADLINE_MS = 60_000;

function List({ findings }: Pick<DoctorReport, 'findings'>): JSX.Element {
  return (
    <ul class="findings">
      {findings.map(({ message, remedy }) => (
        <li>
          {message} <span class="soft">{remedy}</span>
        </li>
      ))}
    </ul>
  );
}

/** What the doctor has found. Faults are shown, and warnings are folded away, since some are there for good. */
export function Findings(): JSX.Element | null {
  const { data, error } = useLoad((signal) => get<DoctorReport>('doctor', signal, DEADLINE_MS), [], EVERY_MS);
  if (!data?.findings.length) {
    return error ? <p class="soft">The doctor could not check the mesh. {error.message}</p> : null;
  }
  const [faults, warnings] = ['fault', 'warning'].map((kind) => data.findings.filter((it) => it.severity === kind));
  const skipped = [...new Set(data.skipped.map(({ check }) => check))];
  const age = (
    <span class="soft">
      Checked <Relative at={data.checkedTime} />
      {error && ', and the latest check failed'}.
    </span>
  );
  return (
    <section aria-label="Findings">
      <Notice tone={faults.length > 0 ? 'red' : 'grey'}>
        <div class="stack tight">
          {faults.length > 0 && (
            <>
              <p>
                <b>The doctor found {plural(faults.length, 'fault')}.</b> {age}
              </p>
              <List findings={faults} />
            </>
          )}
          {warnings.length > 0 && (
            <details>
              <summary>
                {plural(warnings.length, 'warning')} from the doctor. {faults.length === 0 && age}
              </summary>
              <List findings={warnings} />
              {skipped.length > 0 && <p class="soft">Not checked: {skipped.join(', ')}.</p>}
            </details>
          )}
        </div>
      </Notice>
    </section>
  );
}
