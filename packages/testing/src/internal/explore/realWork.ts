/**
 * What a run waits for outside Effect: files, cryptography, real timers and promises. A clock that skipped ahead of
 * these would time out an app that is only reading a file. Node's async hooks tell of them. A runtime that has none
 * leaves only the holds that routes ask for.
 */
import * as Compat from "#effect"
import type { Hold, Holds } from "./holds.js"

type Fiber = Compat.Fiber<unknown, unknown>

/** What is read of Node's timers, immediates and jobs. */
interface Resource {
  readonly _destroyed?: boolean
  readonly _idleTimeout?: number
  readonly ondone?: unknown
  hasRef?(): boolean
}

const host = (globalThis as { readonly process?: Partial<NodeJS.Process> }).process
const hooks = host?.getBuiltinModule?.("node:async_hooks")

// This is taken now, since a test runner may fake it later.
export const realNow = performance.now.bind(performance)

/** These call back once. So does a job of node:crypto, unless it was run synchronously and has no `ondone`. */
const REQUEST = /^(FSREQ|FILEHANDLECLOSEREQ|GETADDRINFOREQ|TCPCONNECTWRAP|PIPECONNECTWRAP)/
const CRYPTO_JOB = /REQUEST$/

export class RealWork implements Holds {
  /** Whether the run has set a real timer, or asked the system for something. */
  hasBegunAny = false
  private readonly resources = new Map<number, { readonly type: string; readonly resource: Resource }>()
  private readonly unsettled = new Set<number>()
  /** `Effect.promise` makes the last promise of a fiber before it waits, so the others do not count. */
  private readonly lastPromise = new Map<Fiber, number>()
  private readonly handlers = new Set<Fiber>()
  private readonly holds = new Set<{ readonly what: Hold; readonly since: number }>()
  private readonly overtaken = new Set<number>()
  private readonly store = hooks && new hooks.AsyncLocalStorage<true>()
  private readonly hook = hooks?.createHook({
    init: (id, type, _trigger, resource) => this.onInit(id, type, resource),
    before: (id) => {
      // An interval calls back many times.
      if (this.resources.get(id)?.type !== "Timeout") this.resources.delete(id)
    },
    promiseResolve: (id) => void this.unsettled.delete(id)
  })

  constructor(private readonly fibers: ReadonlySet<Fiber>) {}

  /** Only the work that `task` leads to counts, and not that of the test runner or of other tests. */
  within(task: () => void): void {
    if (this.store === undefined) task()
    else this.store.run(true, task)
  }

  start(): void {
    this.hook?.enable()
  }

  stop(): void {
    this.hook?.disable()
    this.store?.disable()
  }

  hold(what: Hold): () => void {
    const hold = { what, since: realNow() }
    this.holds.add(hold)
    return () => void this.holds.delete(hold)
  }

  watch(fiber: Fiber): () => void {
    this.handlers.add(fiber)
    return () => void this.handlers.delete(fiber)
  }

  onFork(fiber: Fiber, parent: Fiber | undefined): void {
    if (parent !== undefined && this.handlers.has(parent)) this.handlers.add(fiber)
  }

  onEnd(fiber: Fiber): void {
    this.handlers.delete(fiber)
    this.lastPromise.delete(fiber)
  }

  get inHandler(): boolean {
    return [...this.holds].some(({ what }) => what === "handler") || this.anyAwaits(this.handlers)
  }

  /** Whether a piece of a handler's body is awaited, and has been for less than this long. */
  isReadingBody(millis: number): boolean {
    return [...this.holds].some(({ what, since }) => what === "body" && realNow() - since < millis)
  }

  /** Whether any fiber waits for a promise. That may be one of `pool.fetch`, which needs the clock to move. */
  get hasPromise(): boolean {
    return this.anyAwaits(this.lastPromise.keys())
  }

  /** Whether something is under way that is sure to end soon, whatever the clock does. */
  get isBusy(): boolean {
    return this.some((type, { ondone }) => type !== "Timeout" && (!CRYPTO_JOB.test(type) || ondone !== undefined))
  }

  /** Whether a real timer of at most this length is set. */
  hasTimer(millis: number): boolean {
    return this.some(
      (type, timer) => type === "Timeout" && timer.hasRef?.() === true && (timer._idleTimeout ?? 0) <= millis
    )
  }

  /** The clock is about to skip past the promises that fibers wait for. */
  overtake(): void {
    for (const id of this.lastPromise.values()) if (this.unsettled.has(id)) this.overtaken.add(id)
  }

  get hasOvertaken(): boolean {
    return this.overtaken.size > 0
  }

  /** Whether one of those is still pending. */
  get hasStragglers(): boolean {
    return [...this.overtaken].some((id) => this.unsettled.has(id))
  }

  private some(test: (type: string, resource: Resource) => boolean): boolean {
    for (const [id, { type, resource }] of this.resources) {
      if (resource._destroyed) this.resources.delete(id)
      else if (test(type, resource)) return true
    }
    return false
  }

  private anyAwaits(fibers: Iterable<Fiber>): boolean {
    for (const fiber of fibers) if (this.unsettled.has(this.lastPromise.get(fiber) ?? -1)) return true
    return false
  }

  private onInit(id: number, type: string, resource: Resource): void {
    if (type === "PROMISE") {
      const fiber = Compat.runningFiber()
      if (fiber === undefined || !this.fibers.has(fiber)) return
      this.unsettled.add(id)
      this.lastPromise.set(fiber, id)
    } else if (type === "Timeout" || type === "Immediate" || REQUEST.test(type) || CRYPTO_JOB.test(type)) {
      if (!this.store?.getStore()) return
      this.resources.set(id, { type, resource })
      this.hasBegunAny ||= type === "Timeout" || REQUEST.test(type)
    }
  }
}
