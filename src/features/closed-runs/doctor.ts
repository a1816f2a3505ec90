import { showDuration } from '../../base/duration';
import type { Notes } from '../../doctor/report';
import type { Mesh } from '../../storage/mesh';
import { closedStream } from './stream';

const NEARLY_FULL = 0.9;

export async function checkClosedStream(notes: Notes, mesh: Mesh): Promise<void> {
  if (!mesh.settings.closedRuns) return;
  await notes.attempt(['streams', 'room'], async () => {
    const survey = await closedStream(mesh).survey();
    if (!survey) {
      notes.fault(
        'streams',
        'The stream of closed runs is missing, and its events and consumers with it.',
        'Run "jetmesh namespace --closed-runs on", and create your consumers again.',
      );
    } else if (survey.bytes > NEARLY_FULL * survey.maxBytes) {
      notes.warn(
        'room',
        `The stream of closed runs holds ${survey.bytes} of its ${survey.maxBytes} bytes. When it is full it drops ` +
          `its oldest events, even if they are unread and younger than ${showDuration(survey.maxAgeMs)}.`,
        'Raise it with "jetmesh namespace --closed-runs-max-bytes", or shorten --closed-runs-retention.',
      );
    }
  });
}
