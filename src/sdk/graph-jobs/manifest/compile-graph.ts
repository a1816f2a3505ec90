import { type Mapper, MappingCompiler, type Spot } from '../mapping/compile';
import { describeMapping } from '../mapping/describe';
import { type Fields, isFields, own } from '../mapping/values';
import { quote } from './faults';
import {
  ACTIVITY_TYPES,
  type Activity,
  type ActivityType,
  type App,
  FIELDS,
  GRANULARITIES,
  type Graph,
  SECTIONS,
  type Stats,
  type Transition,
} from './model';
import type { Reader } from './reader';
import { Topology } from './topology';

const MAX_ACTIVITIES = 2_000;
const MAX_RETRIES = 4;
const ALWAYS_READABLE = new Set(['$self', '$job', '$app', '$graph']);

const isSet = (value: unknown): boolean => value !== undefined && value !== null;

/** Checks one graph of a manifest, and turns it into what a job runs on. */
export class GraphCompiler {
  private readonly activities = new Map<string, Activity>();
  /** Every activity id in the graph's text, so that an activity with a fault is not also reported as missing. */
  private ids = new Set<string>();
  private readonly rules = new Map<Transition, Fields>();
  private topology!: Topology;

  constructor(
    private readonly read: Reader,
    private readonly app: App,
    private readonly definition: Fields,
  ) {}

  compile(topic: string): Graph | undefined {
    const { read, definition, activities } = this;
    const trigger = this.declareActivities();
    const transitions = read.fields([definition, 'transitions'], 'transitions');
    for (const id of Object.keys(transitions)) this.declareTransitions(transitions, id);
    this.topology = new Topology(trigger, (from, index) => {
      const transition = from.transitions[index];
      read.fault(
        [this.rules.get(transition)!, 'to'],
        `This transition loops back to ${quote(transition.to.id)}. Only a cycle activity may do that.`,
      );
    });
    for (const activity of activities.values()) this.compileActivity(activity);

    const graph: Graph | undefined = trigger && {
      app: this.app,
      topic,
      publishes: isSet(definition.publishes) ? read.name([definition, 'publishes'], 'publishes') : undefined,
      expire: this.mapper(trigger, definition, 'expire'),
      trigger,
      stats: this.compileStats(trigger),
      activities,
      failureFields: ['done', '$error'].filter((field) =>
        [...activities.values()].some((activity) => own(activity.definition.job?.maps, field) !== undefined),
      ),
      outputSchema: read.schema(definition.output),
    };
    if (trigger) trigger.schemas.input ??= read.schema(definition.input);
    const hooks = read.fields([definition, 'hooks'], 'hooks');
    for (const hookTopic of Object.keys(hooks)) this.compileHook(graph, hooks, hookTopic);
    return graph;
  }

  private declareActivities(): Activity | undefined {
    const { read, definition } = this;
    const written = read.fields([definition, 'activities'], 'activities');
    this.ids = new Set(Object.keys(written));
    if (this.ids.size > MAX_ACTIVITIES) {
      read.fault([definition, 'activities'], `A graph may have ${MAX_ACTIVITIES} activities. Move some into another.`);
      return undefined;
    }
    let trigger: Activity | undefined;
    for (const id of this.ids) {
      const fields = read.fields([written, id], `The activity ${quote(id)}`);
      const type = (fields.type === 'activity' ? 'hook' : fields.type) as ActivityType;
      if (id === '' || id.length > 200 || ALWAYS_READABLE.has(id))
        read.fault([written, id], `${quote(id)} cannot be an activity's id.`);
      if (!ACTIVITY_TYPES.includes(type)) {
        const problem = isSet(type) ? `has the unknown type ${quote(type)}` : 'has no type';
        read.fault(
          isSet(type) ? [fields, 'type'] : [written, id],
          `The activity ${quote(id)} ${problem}. The types are ${ACTIVITY_TYPES.join(', ')}.`,
        );
      }
      const activity: Activity = {
        id,
        type: ACTIVITY_TYPES.includes(type) ? type : 'hook',
        definition: fields,
        mappers: {},
        transitions: [],
        listeners: [],
        schemas: {},
      };
      this.activities.set(id, activity);
      if (type === 'trigger' && trigger)
        read.fault([written, id], `A graph has one trigger, and this one has ${quote(trigger.id)}.`);
      else if (type === 'trigger') trigger = activity;
    }
    if (!trigger) read.fault([definition, 'activities'], 'This graph has no activity of type trigger. Add one.');
    return trigger;
  }

  private find(spot: Spot, id: string | undefined, what: string): Activity | undefined {
    if (id !== undefined && !this.ids.has(id))
      this.read.fault(spot, `${what} ${quote(id)}, which is not an activity of this graph.`);
    return this.activities.get(id!);
  }

  private declareTransitions(transitions: Fields, id: string): void {
    const { read } = this;
    const from = this.find([transitions, id], id, 'These transitions leave');
    for (const rule of read.items([transitions, id], `The transitions of ${quote(id)}`)) {
      const to = this.find(
        [rule, 'to'],
        read.name([rule, 'to'], 'The "to" of a transition'),
        'This transition leads to',
      );
      if (!from || !to) continue;
      const transition: Transition = { to, gate: 'and', match: [] };
      from.transitions.push(transition);
      this.rules.set(transition, rule);
    }
  }

  private compileConditions(from: Activity, transition: Transition): void {
    const { read } = this;
    const rule = this.rules.get(transition)!;
    if (!isSet(rule.conditions)) return;
    const conditions = read.fields([rule, 'conditions'], 'conditions');
    const gate = conditions.gate ?? 'and';
    const codes = [conditions.code ?? 200].flat();
    if (!codes.every((code) => typeof code === 'number' || (typeof code === 'string' && /^\d+$/.test(code)))) {
      read.fault([conditions, 'code'], `code must be a number or a list of numbers, but is ${quote(conditions.code)}.`);
    }
    if (gate === 'and' || gate === 'or') transition.gate = gate;
    else read.fault([conditions, 'gate'], `gate must be "and" or "or", but is ${quote(gate)}.`);
    transition.codes = codes.map(Number);
    transition.match = read.items([conditions, 'match'], 'match').map((match) => ({
      expected: match.expected,
      actual: this.mappings(from).value([match, 'actual']),
      text: `${describeMapping(match.actual)} = ${quote(match.expected)}`,
    }));
  }

  private compileActivity(activity: Activity): void {
    const { read } = this;
    const { type, definition, mappers, schemas } = activity;
    for (const field of FIELDS[type]) mappers[field] = this.mapper(activity, definition, field);
    for (const section of SECTIONS[type]) mappers[section] = this.mapper(activity, definition[section], 'maps');
    if (type === 'cycle') return this.checkAncestor(activity);

    if (isSet(own(definition.job, 'maps'))) activity.job = this.mappings(activity).leaves([definition.job, 'maps']);
    for (const transition of activity.transitions) this.compileConditions(activity, transition);
    schemas.job = read.schema(definition.job);
    if (type === 'hook') schemas.output = read.schema(definition.hook) ?? read.schema(definition, 'hook');
    if (type === 'trigger') schemas.input = read.schema(definition.input) ?? read.schema(definition.output);
    if (type === 'worker' || type === 'await') {
      schemas.input = read.schema(definition.input);
      schemas.output = read.schema(definition.output);
    }
    if (type === 'worker') activity.retry = this.compileRetry(definition);
    if (type !== 'worker' && type !== 'await' && type !== 'signal') return;
    const key = topicKey(activity);
    if (!isFields(definition[key])) read.name([definition, key], `The topic of ${quote(activity.id)}`);
    mappers.topic = this.mapper(activity, definition, key);
  }

  private checkAncestor(cycle: Activity): void {
    const spot = [cycle.definition, 'ancestor'] as const;
    const ancestor = this.find(
      spot,
      this.read.name(spot, `The ancestor of ${quote(cycle.id)}`),
      'This cycle returns to',
    );
    if (ancestor && !this.topology.canPrecede(ancestor, cycle)) {
      this.read.fault(spot, `This cycle returns to ${quote(ancestor.id)}, which is not on the way to it.`);
    }
  }

  private compileRetry(definition: Fields): Activity['retry'] {
    const written = this.read.fields([definition, 'retry'], 'retry');
    const entries = Object.keys(written)
      .filter((code) => /^\d+$/.test(code))
      .map((code) => {
        const [count] = [written[code]].flat();
        if (!Number.isInteger(count))
          this.read.fault([written, code], `The retries of a code are written as in '${code}': [2].`);
        return [code, Math.min(count as number, MAX_RETRIES)];
      });
    return entries.length > 0 ? Object.fromEntries(entries) : undefined;
  }

  private compileStats(trigger: Activity): Stats {
    const { read } = this;
    const stats = read.fields([trigger.definition, 'stats'], 'stats');
    const granularity = String(stats.granularity ?? '5m');
    if (!Object.hasOwn(GRANULARITIES, granularity)) {
      read.fault([stats, 'granularity'], `granularity must be one of ${Object.keys(GRANULARITIES).join(', ')}.`);
    }
    const measures = read.items([stats, 'measures'], 'measures').flatMap((written): Stats['measures'] => {
      const { measure } = written;
      const target = this.mapper(trigger, written, 'target');
      if (!target || (measure !== 'count' && measure !== 'index')) return [];
      const path = /\.data\.([^}]+)\}/.exec(JSON.stringify(written.target))?.[1] ?? 'value';
      return [{ measure, target, field: path.replaceAll('.', '/') }];
    });
    return { id: this.mapper(trigger, stats, 'id'), key: this.mapper(trigger, stats, 'key'), granularity, measures };
  }

  private compileHook(graph: Graph | undefined, hooks: Fields, topic: string): void {
    const { read } = this;
    const rules = read.items([hooks, topic], `The rules of the hook ${quote(topic)}`);
    const [activity] = rules.map((rule) =>
      this.find([rule, 'to'], read.name([rule, 'to'], 'The "to" of a hook'), 'This hook resumes'),
    );
    if (!activity) return;
    const [rule] = rules;
    if (activity.type !== 'hook')
      read.fault([rule, 'to'], `This hook resumes ${quote(activity.id)}, which is a ${activity.type}, and not a hook.`);
    const [match] = read.items([read.fields([rule, 'conditions'], 'conditions'), 'match'], 'match');
    if (!isSet(match?.expected) || !isSet(match.actual)) {
      return read.fault(
        [rule, 'conditions'],
        'A hook needs conditions.match with an expected and an actual, which pair a signal with its job.',
      );
    }
    activity.listeners.push({ topic, key: this.mappings(activity).value([match, 'expected']) });
    const reads = (spot: Spot, root: string): void => {
      if (root === '$self' || root === '$hook' || root === activity.id) return;
      read.fault(spot, `A hook's actual sees only the signal, and not ${quote(root)}. Use {$self.hook.data…}.`);
    };
    const key = new MappingCompiler({ fault: read.fault, reads }).value([match, 'actual']);
    if (graph && !this.app.hooks.has(topic)) this.app.hooks.set(topic, { graph, key });
  }

  private mapper(activity: Activity, holder: unknown, key: string): Mapper | undefined {
    return isFields(holder) && isSet(holder[key]) ? this.mappings(activity).value([holder, key]) : undefined;
  }

  private mappings(activity: Activity): MappingCompiler {
    const { fault } = this.read;
    const reads = (spot: Spot, root: string): void => {
      if (ALWAYS_READABLE.has(root) || root === activity.id) return;
      const earlier = this.find(spot, root, 'This mapping reads');
      if (!earlier || this.topology.canPrecede(earlier, activity)) return;
      fault(
        spot,
        `This mapping reads ${quote(root)}, which cannot have run on the way to ${quote(activity.id)}. Branches share values through job.maps and {$job.data…}.`,
      );
    };
    return new MappingCompiler({ fault, reads });
  }
}

/** A worker's or a child's topic is also spelled `subtype`. */
export function topicKey({ type, definition }: Activity): 'topic' | 'subtype' {
  return type !== 'signal' && !isSet(definition.topic) && isSet(definition.subtype) ? 'subtype' : 'topic';
}
