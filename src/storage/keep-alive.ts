import type { Cancel } from '../base/clock';

/** Keeps the process alive while anything retains it. This is needed because our sockets and timers are all unref'd. */
export class KeepAlive {
  private count = 0;
  private timer: NodeJS.Timeout | undefined;
  private isEnded = false;

  retain(): void {
    if (this.count++ > 0 || this.isEnded) return;
    if (this.timer) this.timer.ref();
    else this.timer = setInterval(() => {}, 2 ** 30);
  }

  release(): void {
    if (--this.count === 0) this.timer?.unref();
  }

  hold(): Cancel {
    let isHeld = true;
    this.retain();
    return () => {
      if (isHeld) this.release();
      isHeld = false;
    };
  }

  async during<T>(work: Promise<T>): Promise<T> {
    this.retain();
    try {
      return await work;
    } finally {
      this.release();
    }
  }

  end(): void {
    this.isEnded = true;
    clearInterval(this.timer);
    this.timer = undefined;
  }
}
