import type { BaseClientOptions } from '../../access/core';
import { show } from '../../base/show';
import type { WorkflowClientInterceptor } from './interceptors';
import type { QueryRejectCondition } from './query';
import type { ScheduleClientInterceptor } from './schedules/types';

/** What wraps the calls of `client.workflow` and `client.schedule`. */
export interface ClientInterceptors {
  workflow?: WorkflowClientInterceptor[];
  schedule?: ScheduleClientInterceptor[];
}

/** The options of a `Client`. */
export interface ClientOptions extends BaseClientOptions {
  interceptors?: ClientInterceptors;
  /** Libraries that add to these options. */
  plugins?: ClientPlugin[];
  workflow?: {
    /** Which closed runs refuse queries. `NONE` by default. */
    queryRejectCondition?: QueryRejectCondition;
  };
}

/** How a library adds its interceptors or its converter to a client. */
export interface ClientPlugin {
  readonly name: string;
  /** Returns the options with the library's additions. Plugins are applied in their order. */
  configureClient(options: ClientOptions): ClientOptions;
}

export function isClientPlugin(plugin: unknown): plugin is ClientPlugin {
  return typeof (plugin as ClientPlugin | undefined)?.configureClient === 'function';
}

/** The result names no plugins, so that a client made from another's options does not apply them twice. */
export function applyClientPlugins({ plugins = [], ...options }: ClientOptions): ClientOptions {
  if (!Array.isArray(plugins) || !plugins.every(isClientPlugin)) {
    throw new TypeError(`plugins must be an array of objects with a configureClient method, but is ${show(plugins)}.`);
  }
  return plugins.reduce<ClientOptions>((configured, plugin) => {
    const next = plugin.configureClient(configured);
    if (typeof next === 'object' && next !== null && !(next instanceof Promise)) return next;
    throw new TypeError(`configureClient of the plugin ${show(plugin.name)} must return the client's options.`);
  }, options);
}
