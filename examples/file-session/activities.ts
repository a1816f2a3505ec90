import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';

export interface FileActivities {
  download(name: string): Promise<string>;
  sortLines(path: string): Promise<void>;
  upload(path: string): Promise<string>;
  remove(path: string): Promise<void>;
}

export function createActivities(machine: string): FileActivities {
  return {
    async download(name) {
      const path = join(await mkdtemp(join(tmpdir(), `${machine}-`)), name);
      await writeFile(path, 'pear\napple\nfig');
      console.log(`${machine}: download`);
      return path;
    },
    async sortLines(path) {
      await writeFile(path, (await readFile(path, 'utf8')).split('\n').sort().join(' '));
      console.log(`${machine}: sort`);
    },
    async upload(path) {
      console.log(`${machine}: upload`);
      return readFile(path, 'utf8');
    },
    async remove(path) {
      await rm(dirname(path), { recursive: true, force: true });
      console.log(`${machine}: remove`);
    },
  };
}
