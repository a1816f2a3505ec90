import type { JSX } from 'preact';
import { Menu } from '../run/menu';
import { OperatorButton } from '../ui/controls';
import { openBatch, type Subject } from './batch';
import { CANCEL, DELETE, MIGRATE, type Operation, PAUSE, RESET, RESUME, SIGNAL, TERMINATE } from './operations';

interface Props {
  subject: Subject;
  shown: Operation[];
  /** These are in a menu. */
  more?: Operation[];
  /** What the menu is of, for those who cannot see what it stands beside. */
  about: string;
}

export function BatchButtons({ subject, shown, more = [], about }: Props): JSX.Element {
  return (
    <>
      {shown.map((operation) => (
        <OperatorButton
          key={operation.name}
          look={operation === TERMINATE || operation === DELETE ? 'small danger' : 'small'}
          onClick={() => openBatch(operation, subject)}
        >
          {operation.name}
        </OperatorButton>
      ))}
      <Menu
        label={`More for ${about}`}
        look="small"
        items={more.map((operation) => ({
          label: operation.takesClosed && subject.hasClosedRuns ? `${operation.name}, closed runs too` : operation.name,
          isDangerous: operation === TERMINATE || operation === DELETE,
          choose: () => openBatch(operation, subject),
        }))}
      />
    </>
  );
}

/** The actions that fit any runs, of which some may be open. */
export function operationsFor(hasOpenRuns: boolean): Pick<Props, 'shown' | 'more'> {
  return hasOpenRuns
    ? { shown: [SIGNAL, CANCEL, TERMINATE], more: [PAUSE, RESUME, MIGRATE, RESET, DELETE] }
    : { shown: [RESET, DELETE] };
}
