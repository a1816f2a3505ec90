import { isExpression } from '../mapping/compile';
import { isFields, own } from '../mapping/values';
import { GraphCompiler, topicKey } from './compile-graph';
import { quote } from './faults';
import type { Activity, App } from './model';
import type { Reader } from './reader';

export const APP_ID = /^[\w-]{1,100}$/;

/** Compiles a manifest. The result is usable only if the reader has noted no fault. */
export function compileApp(manifest: unknown, read: Reader): App {
  const definition = own(manifest, 'app');
  const app: App = { id: '', version: '', settings: own(definition, 'settings'), graphs: new Map(), hooks: new Map() };
  if (!isFields(definition)) {
    read.fault(
      [isFields(manifest) ? manifest : {}, 'app'],
      'A manifest begins with "app:", which holds an id, a version and graphs.',
    );
    return app;
  }
  app.id = read.name([definition, 'id'], "The app's id") ?? '';
  if (app.id && !APP_ID.test(app.id))
    read.fault([definition, 'id'], "An app's id may have up to 100 letters, digits, - and _.");
  app.version = read.name([definition, 'version'], "The app's version") ?? '';

  const graphs = read.items([definition, 'graphs'], 'graphs');
  if (!own(definition.graphs ?? [], 'length') && !isFields(definition.graphs))
    read.fault([definition, 'graphs'], 'The app has no graphs.');
  const topics = new Set<string | undefined>();
  const activities: Activity[] = [];
  for (const written of graphs) {
    const topic = read.name([written, 'subscribes'], 'The topic that the graph subscribes to');
    if (topic && topics.has(topic)) read.fault([written, 'subscribes'], `Another graph subscribes to ${quote(topic)}.`);
    topics.add(topic);
    const graph = new GraphCompiler(read, app, written).compile(topic ?? '');
    if (graph) app.graphs.set(graph.topic, graph);
    activities.push(...(graph?.activities.values() ?? []));
  }

  const hookTopics = new Set(graphs.flatMap(({ hooks }) => Object.keys(hooks ?? {})));
  for (const activity of activities) {
    const spot = [activity.definition, topicKey(activity)] as const;
    const topic = own(...spot);
    if (typeof topic !== 'string' || isExpression(topic)) continue;
    if (activity.type === 'await' && !topics.has(topic))
      read.fault(spot, `No graph of this app subscribes to ${quote(topic)}.`);
    if (activity.type === 'signal' && !hookTopics.has(topic))
      read.fault(spot, `No hook of this app has the topic ${quote(topic)}.`);
  }
  return app;
}
