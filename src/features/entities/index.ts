import type { Request } from '../../engine/inputs';
import type { Feature } from '../../node/feature';
import { compileEntity, prepareChange } from './changes';
import type { PreparedChange } from './document';
import { entityOf, LiveEntity } from './live-entity';

type ChangeRequest = Extract<Request, { kind: 'entity' }>;

/** A JSON document in a run's header, which its code and its clients both change. Each change is an event. */
export const entities: Feature = {
  news: ['entityChangedOutside'],
  signals: ['entityChangedOutside'],
  specFields: ['entity'],
  compileOptions: ({ entity }) => entity && { entity: compileEntity(entity) },

  prepare: { entity: (converter, { run }, { change }: ChangeRequest) => prepareChange(converter, run?.entity, change) },
  requests: {
    entity(draft, { change }: ChangeRequest, { entity, answer }: PreparedChange) {
      if (!entity) return answer;
      draft.head.run!.entity = entity;
      draft.record({ type: 'entityChangedOutside', atMs: draft.nowMs, ...change });
      return answer;
    },
  },

  beforeCode(run, news) {
    if (news.type === 'entityChangedOutside') entityOf(run).follow(news);
  },
  takeHeaderChanges(run) {
    const value = run.partIfUsed(LiveEntity)?.takeUnsaved();
    return value && { entity: { ...run.started.spec.entity, value } };
  },
  describeCommand: (command) => (command.type === 'entityChanged' ? `change the entity (${command.op})` : undefined),
};
