import { show } from '../../base/show';

interface Plugin<Options> {
  readonly name: string;
  configureWorker(options: Options): Options;
}

export function applyPlugins<Options extends { plugins?: Plugin<Options>[] }>(options: Options): Options {
  const plugins: unknown = options?.plugins;
  if (plugins === undefined) return options;
  if (!Array.isArray(plugins) || !plugins.every((plugin) => typeof plugin?.configureWorker === 'function')) {
    throw new TypeError(`plugins must be an array of objects with a configureWorker method, but is ${show(plugins)}.`);
  }
  return (plugins as Plugin<Options>[]).reduce((configured, plugin) => {
    const next = plugin.configureWorker(configured);
    if (typeof next === 'object' && next !== null && !(next instanceof Promise)) return next;
    throw new TypeError(`configureWorker of the plugin ${show(plugin.name)} must return the worker's options.`);
  }, options);
}
