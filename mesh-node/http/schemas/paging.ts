// Every route that lists takes `pageSize` and `pageToken`, and gives a `nextPageToken` if there is more.
import { z } from '@hono/zod-openapi';
import { whole } from './common';

export const pageToken = z.string().optional().openapi({ description: 'The nextPageToken of the page before.' });
export const nextPageToken = z.string().optional().openapi({ description: 'Absent on the last page.' });

export function pageQuery(defaultSize: number): { pageSize: z.ZodOptional<z.ZodNumber>; pageToken: typeof pageToken } {
  const description = `The most items to give: ${defaultSize} by default.`;
  return { pageSize: whole(1, 1_000).optional().openapi({ description }), pageToken };
}

/** The older name of `pageSize`, which counts only if that is not given. */
export function oldLimit(most: number, defaultSize: number): z.ZodDefault<z.ZodNumber> {
  return whole(1, most)
    .default(defaultSize)
    .openapi({ deprecated: true, description: 'Use pageSize.', param: { deprecated: true } });
}

export const oldHasMore = z.boolean().openapi({ deprecated: true, description: 'Use nextPageToken.' });
