// A loader for webpack and Turbopack.
import { keepNames } from '../../sandbox/bundler/directives/keep-names';

interface LoaderContext {
  resourcePath: string;
  async(): (error: Error | null, code?: string, map?: unknown) => void;
}

export default function loader(this: LoaderContext, code: string, map?: unknown): void {
  const done = this.async();
  keepNames(code, this.resourcePath).then((kept) => done(null, kept ?? code, map), done);
}
