#!/usr/bin/env node
import { Command } from 'commander';

new Command('jetmesh').description('Durable workflows on NATS').parse();
