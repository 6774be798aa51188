import { MAX_PAYLOAD, SMALL_FRAME } from "./frames.js"

const LARGEST_BATCH = 1024 * 1024

/** What the peer may still send on a stream or a connection (RFC 9113 §6.9). Credit goes back in batches. */
export class ReceiveWindow {
  private open: number
  private freed = 0

  constructor(private readonly size: number) {
    this.open = size
  }

  /** Charges received bytes. False means that the peer had no room for them. */
  charge(bytes: number): boolean {
    this.open -= bytes
    return this.open >= 0
  }

  /**
   * Frees charged bytes, and gives the increment to send, or 0 while it is not worth a frame.
   *
   * After a GOAWAY, a server may close its socket as soon as it has written its last byte. A frame that reached it then
   * would bring a TCP reset, which discards the bytes still on their way. So while `draining`, credit goes back only
   * when the window is nearly shut, and the server must be waiting for it.
   */
  free(bytes: number, draining: boolean): number {
    this.freed += bytes
    const increment = this.freed
    if (increment * 4 < this.size && increment < LARGEST_BATCH) return 0
    if (increment * 2 < this.size && increment < SMALL_FRAME) return 0
    if (draining && this.open >= MAX_PAYLOAD) return 0
    this.open += increment
    this.freed = 0
    return increment
  }
}
