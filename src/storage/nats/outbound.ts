import type { Socket } from 'node:net';
import { throwLater } from './wire';

const SLAB_BYTES = 128 * 1024;
/** Once this much is buffered it is written at once, so that the server can work on it while we produce more. */
const EAGER_BYTES = 16 * 1024;

/**
 * Buffers what is sent during one turn of the event loop into one socket write, because the system call is the main
 * cost of sending.
 */
export class Outbound {
  /** While there is no socket, everything is dropped. */
  private socket: Socket | undefined;
  private slab = Buffer.allocUnsafe(SLAB_BYTES);
  private start = 0;
  private end = 0;
  private isScheduled = false;
  private hooks: (() => void)[] = [];

  attach(socket: Socket | undefined): void {
    this.socket = socket;
    this.start = this.end;
  }

  /** Sends protocol text, and then `body` with a line end. The body is copied at once. */
  add(text: string, body?: Uint8Array): void {
    if (!this.socket) return;
    const mostBytes = text.length * 3 + (body ? body.length + 2 : 0);
    if (this.end + mostBytes > this.slab.length) {
      this.send();
      this.slab = Buffer.allocUnsafe(Math.max(SLAB_BYTES, mostBytes));
      this.start = this.end = 0;
    }
    const { slab } = this;
    this.end += slab.write(text, this.end);
    if (body) {
      slab.set(body, this.end);
      this.end += body.length;
      slab[this.end++] = 13;
      slab[this.end++] = 10;
    }
    if (this.end - this.start >= EAGER_BYTES) this.send();
    else this.schedule();
  }

  beforeSend(callback: () => void): void {
    this.hooks.push(callback);
    this.schedule();
  }

  private schedule(): void {
    if (this.isScheduled) return;
    this.isScheduled = true;
    setImmediate(this.endTurn);
  }

  private readonly endTurn = (): void => {
    for (const hook of this.hooks) {
      try {
        hook();
      } catch (error) {
        throwLater(error);
      }
    }
    this.hooks.length = 0;
    this.isScheduled = false;
    this.send();
  };

  send(): void {
    if (this.end > this.start) this.socket?.write(this.slab.subarray(this.start, this.end));
    this.start = this.end;
  }
}
