// The part of `jetmesh/call` that bundled workflow code may import.
export { executeCall } from '../execute-call';
