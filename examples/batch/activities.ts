import { activityInfo, ApplicationFailure, heartbeat } from 'jetmesh/activity';

interface Checkpoint {
  nextRow: number;
  sum: number;
}

export async function sumRows(rowCount: number): Promise<number> {
  const { attempt, heartbeatDetails } = activityInfo();
  let { nextRow, sum }: Checkpoint = heartbeatDetails ?? { nextRow: 1, sum: 0 };
  console.log(`Attempt ${attempt} starts at row ${nextRow}`);
  while (nextRow <= rowCount) {
    sum += await readRow(nextRow++, attempt);
    heartbeat({ nextRow, sum } satisfies Checkpoint);
  }
  return sum;
}

/** Stands for a database whose connection drops after every 400 rows. */
async function readRow(row: number, attempt: number): Promise<number> {
  if (row > 400 * attempt) throw ApplicationFailure.create({ message: 'Connection lost', category: 'BENIGN' });
  return row;
}
