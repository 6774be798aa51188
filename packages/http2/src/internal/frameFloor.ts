import { SMALL_FRAME } from "./frames.js"

/** A connection's first few small frames are not worth a wait, if they have this size. No server counts it against us. */
const FREE_FRAMES = 6
const FREE_SIZE = 128

/**
 * The smallest window that is used without a wait for it to grow. A server gives back what each frame used, so a window
 * that has once been spent in crumbs stays in crumbs: TCP's silly window syndrome (RFC 1122 §4.2.3.4).
 */
export class FrameFloor {
  private free = FREE_FRAMES
  private least = SMALL_FRAME
  /** The waits that ended with a small window, since the last frame of a good size. */
  private vainWaits = 0

  get size(): number {
    return this.free > 0 ? Math.min(FREE_SIZE, this.least) : this.least
  }

  /** A frame that empties its queue is small through no fault of the windows. */
  onFrame(size: number, emptiesQueue: boolean): void {
    if (size >= SMALL_FRAME) {
      this.least = SMALL_FRAME
      this.vainWaits = 0
    } else if (!emptiesQueue) this.free--
  }

  /** A wait ran out, and this much was sent. The second in a row shows that the server gives no more at a time. */
  onWaitedInVain(sent: number): void {
    if (sent > 0 && ++this.vainWaits >= 2) this.least = Math.min(this.least, Math.ceil(sent / 2))
  }
}
