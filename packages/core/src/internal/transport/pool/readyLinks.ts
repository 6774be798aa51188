import type { Call } from "../call/call.js"
import type { PooledLink } from "./pooledLink.js"

/** Links that may take a request. The most recently used is on top, so that the rest can go idle and expire. */
export class ReadyLinks {
  private readonly stack: Array<PooledLink> = []
  private readonly listed = new WeakMap<PooledLink, boolean>()

  add(link: PooledLink): void {
    if (this.listed.get(link)) return
    this.listed.set(link, true)
    this.stack.push(link)
  }

  remove(link: PooledLink): void {
    if (this.listed.get(link)) this.stack.splice(this.stack.lastIndexOf(link), 1)
    this.listed.delete(link)
  }

  /** The topmost link that accepts the call. Those above it are dropped from the stack, until they are added again. */
  find(call: Call): PooledLink | undefined {
    const { stack } = this
    while (stack.length > 0) {
      const link = stack[stack.length - 1]
      if (link.accepts(call)) return link
      this.listed.set(link, false)
      stack.pop()
    }
    return undefined
  }
}
