import { Cell } from './cell';

/**
 * A setting in browser storage. It is kept per mount path, since one origin may serve several meshes. If the browser
 * refuses storage, the setting lasts only as long as the page.
 */
function stored(area: 'localStorage' | 'sessionStorage', name: string): Cell<string> {
  const key = `jetmesh:${location.pathname}:${name}`;
  try {
    const cell = new Cell(window[area].getItem(key) ?? '');
    cell.subscribe(() => window[area].setItem(key, cell.value));
    return cell;
  } catch {
    return new Cell('');
  }
}

/** `light`, `dark`, or empty to follow the system. */
export const theme = stored('localStorage', 'theme');
/** `UTC`, or empty for the browser's own. */
export const timeZone = stored('localStorage', 'timeZone');
/** The name under which this user claims escalations. */
export const assignee = stored('localStorage', 'assignee');

// Secrets last as long as the tab.
export const token = stored('sessionStorage', 'token');
export const codecAuthorization = stored('sessionStorage', 'codecAuthorization');
