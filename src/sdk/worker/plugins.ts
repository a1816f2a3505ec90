import { show } from '../../base/show';
import type { WorkerOptions } from './options';

/** How a library adds its workflows, activities and interceptors to a worker. */
export interface WorkerPlugin {
  readonly name: string;
  /** Returns the options with the library's additions. Plugins are applied in their order. */
  configureWorker(options: WorkerOptions): WorkerOptions;
}

export function applyPlugins(options: WorkerOptions): WorkerOptions {
  const plugins: unknown = options?.plugins;
  if (plugins === undefined) return options;
  if (!Array.isArray(plugins) || !plugins.every((plugin) => typeof plugin?.configureWorker === 'function')) {
    throw new TypeError(`plugins must be an array of objects with a configureWorker method, but is ${show(plugins)}.`);
  }
  return (plugins as WorkerPlugin[]).reduce((configured, plugin) => {
    const next = plugin.configureWorker(configured);
    if (typeof next === 'object' && next !== null && !(next instanceof Promise)) return next;
    throw new TypeError(`configureWorker of the plugin ${show(plugin.name)} must return the worker's options.`);
  }, options);
}
