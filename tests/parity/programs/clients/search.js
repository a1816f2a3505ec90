// Listing and counting runs.
import { isGrpcServiceError, ServiceError } from 'jetmesh/client';
import { pick } from '../outcomes.js';
import { collect, eventually, finished } from './tools.js';

/** Runs three workflows of sizes 1 to 3, and resolves to the query that finds them. */
async function three({ client, start, id }) {
  const run = (size) => start('echo', { workflowId: `${id}-${size}`, searchAttributes: { Team: [id], Size: [size] } });
  await Promise.all([1, 2, 3].map((size) => finished(run(size))));
  const query = `Team = '${id}' AND ExecutionStatus = 'Completed'`;
  await eventually(
    () => client.workflow.count(query),
    ({ count }) => count === 3,
  );
  return query;
}

const sizesWhere = (condition) => async (given) => {
  const runs = await collect(
    given.client.workflow.list({ query: `${await three(given)} AND ${condition}`, pageSize: 2 }),
  );
  return runs.map(({ searchAttributes }) => searchAttributes.Size[0]).sort();
};
export const listByRange = sizesWhere('Size BETWEEN 2 AND 3');
export const listByAlternatives = sizesWhere('(Size IN (1, 5) OR Size > 2)');
export const listByAbsence = sizesWhere('Note IS NULL');

export async function listedFields(given) {
  const [run] = await collect(given.client.workflow.list({ query: await three(given), owner: 'billing' }));
  return pick(run, 'type status memo priority');
}

export async function countByStatus(given) {
  const { count, groups } = await given.client.workflow.count(`${await three(given)} GROUP BY ExecutionStatus`);
  return [count, groups.map((group) => [group.count, group.groupValues])];
}

const refusal = (error) => [error instanceof ServiceError, isGrpcServiceError(error.cause), error.cause.code];
export const badListQuery = ({ client }) => collect(client.workflow.list({ query: 'Size = = 1' })).catch(refusal);
export const badCountQuery = ({ client }) => client.workflow.count('Size >').catch(refusal);
export const unregisteredAttribute = ({ client }) =>
  client.workflow.count("Unheard = 'a'").then(({ count }) => count, refusal);
