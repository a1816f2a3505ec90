import type { Role } from './plan';

export type UserFunction = (...args: any[]) => unknown;
export type RoleFunctions = Partial<Record<Role, UserFunction>>;

export function rolesOf(functions: RoleFunctions): Role[] {
  return Object.keys(functions) as Role[];
}
