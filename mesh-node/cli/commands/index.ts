import type { Command } from 'commander';
import { activity } from './activity';
import { audit } from './audit';
import { backlog } from './backlog';
import { backup, restore } from './backup';
import { asyncapi, diagram, validate } from './definitions';
import { describe } from './describe';
import { dev } from './dev';
import { dlq } from './dlq';
import { doctor } from './doctor';
import { entity } from './entity';
import { erase } from './erase';
import { exportHistories } from './export';
import { health } from './health';
import { history } from './history';
import { init } from './init';
import { list } from './list';
import { namespace } from './namespace';
import { migrate } from './migrate';
import { create } from './new';
import { node } from './node';
import { pause, resume } from './pause';
import { queue } from './queue';
import { repair } from './repair';
import { replicas } from './replicas';
import { reset } from './reset';
import { schedule } from './schedule';
import { server } from './server';
import { drain, permissions, rollcall, throttle } from './quorum';
import { result, start } from './start';
import { cancel, query, remove, signal, terminate, update } from './steer';
import { trigger } from './trigger';
import { activate, deploy, versions } from './versions';

/** Every command, under its heading in `jetmesh --help`. */
export const groups: Record<string, Command[]> = {
  'Serving:': [init, dev, node, health, server],
  'Definitions:': [create, validate, diagram, asyncapi],
  'Workflows:': [
    start,
    result,
    signal,
    query,
    update,
    pause,
    resume,
    activity,
    cancel,
    terminate,
    remove,
    erase,
    reset,
    migrate,
    list,
    describe,
    history,
    exportHistories,
    entity,
  ],
  'Operating:': [
    doctor,
    rollcall,
    queue,
    throttle,
    backlog,
    drain,
    deploy,
    activate,
    versions,
    permissions,
    audit,
    schedule,
    trigger,
    dlq,
    namespace,
    repair,
    backup,
    restore,
    replicas,
  ],
};
