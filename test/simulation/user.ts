/** The program that uses the client. Its tasks live outside the client's Scope, so only the client can end them. */
import { Cause, Effect, Exit, FiberId, Option, Queue, Runtime } from "effect"
import { ConnectionError, DownError, StreamError, TimeoutError } from "effect-gun"

const ERRORS = [StreamError, ConnectionError, DownError, TimeoutError]

export class User {
  /** The names of the tasks that have not ended. */
  readonly running = new Set<string>()
  /** The `replyTo` queues that it has made. */
  readonly queues = []
  private readonly watchers = new Set<string>()
  private onIdle = () => {}

  constructor(
    private readonly world,
    private readonly runtime
  ) {}

  /** Waits until every task but the watchers has ended. */
  readonly idle = Effect.async((resume) => {
    this.onIdle = () => resume(Effect.void)
    this.checkIdle()
  })

  /** How many offers wait for room in them. */
  get waitingOffers(): number {
    const excess = (queue) => Option.getOrElse(queue.unsafeSize(), () => 0) - Queue.capacity(queue)
    return this.queues.reduce((sum, queue) => sum + Math.max(0, excess(queue)), 0)
  }

  /** Runs a task after `millis`, and interrupts it `patience` later. `onExit` gets every exit but that interruption. */
  start(name: string, millis: number, task, { patience = Infinity, onExit = (_exit) => {} } = {}): void {
    const { world } = this
    this.running.add(name)
    world.process.after(millis, () => {
      world.note(`${name} starts`)
      world.census.spawning = true
      const fiber = Runtime.runFork(this.runtime, task)
      let interrupted = false
      world.process.after(patience, () => {
        interrupted = true
        fiber.unsafeInterruptAsFork(FiberId.none)
      })
      fiber.addObserver((exit) => {
        world.note(`${name} ends`)
        this.running.delete(name)
        if (Exit.isSuccess(exit) || !Cause.isInterruptedOnly(exit.cause)) onExit(exit)
        else if (interrupted) world.count("interrupted")
        else world.violate("ending", `${name} was interrupted, and not by its user`)
        this.checkIdle()
      })
    })
  }

  /** Starts a task that only the end of the client can end. */
  watch(name: string, task, millis = 0): void {
    this.watchers.add(name)
    this.start(name, millis, task)
  }

  /** Checks that a failure is one of the four errors, and that something was done to cause it. */
  failed(name: string, error): void {
    const { world } = this
    world.note(`${name} failed: ${error?.message} (unprocessed: ${error?.unprocessed})`)
    if (!ERRORS.some((type) => error instanceof type) || typeof error.unprocessed !== "boolean") {
      world.violate("ending", `${name} failed with ${error}, which is none of the four errors`)
    } else if (world.calm) world.violate("ending", `${name} failed in a run without faults: ${error.message}`)
  }

  private checkIdle(): void {
    if ([...this.running].every((name) => this.watchers.has(name))) this.onIdle()
  }
}
