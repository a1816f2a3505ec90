import type { Activity } from './model';

/** Knows which activities of a graph can run before which others. */
export class Topology {
  private readonly parents = new Map<Activity, Activity[]>();
  private readonly ancestors = new Map<Activity, Set<Activity>>();

  /** `onLoop` is called for each transition that leads back to one of its own ancestors. */
  constructor(trigger: Activity | undefined, onLoop: (from: Activity, index: number) => void) {
    const path = new Set<Activity>();
    const visit = (from: Activity): void => {
      path.add(from);
      // A cycle's own transitions never fire.
      for (const [index, { to }] of (from.type === 'cycle' ? [] : from.transitions).entries()) {
        if (path.has(to)) onLoop(from, index);
        else if (!this.parents.get(to)?.push(from)) {
          this.parents.set(to, [from]);
          visit(to);
        }
      }
      path.delete(from);
    };
    if (!trigger) return;
    this.parents.set(trigger, []);
    visit(trigger);
  }

  /** Whether `earlier` can have run on the way to `activity`. Always true if `activity` is unreachable. */
  canPrecede(earlier: Activity, activity: Activity): boolean {
    if (!this.parents.has(activity)) return true;
    let found = this.ancestors.get(activity);
    if (!found) {
      found = new Set(this.parents.get(activity));
      for (const ancestor of found) for (const parent of this.parents.get(ancestor)!) found.add(parent);
      this.ancestors.set(activity, found);
    }
    return found.has(earlier);
  }
}
