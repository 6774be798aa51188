/** A task that changes a feed's subscriptions, and the check of what each socket was sent of them. */
import { Effect } from "effect"

const show = (state: Map<string, string>): string => [...state.values()].sort().join()

export const isSubscription = (name: string): boolean => /^(un)?sub\./.test(name)

export class Subscriber {
  /** The subscriptions at the start, and after each change. */
  private readonly versions = [""]
  /** How many changes have returned. */
  done = 0

  constructor(private readonly world) {}

  run(user, socket) {
    const { world } = this
    const state = new Map()
    const change = Effect.suspend(() => {
      const key = world.random.pick(["a", "b", "c"])
      const kind = world.random.pick(["sub", "sub", "again", "unsub"])
      const name = (kind === "again" && state.get(key)) || `${kind === "unsub" ? kind : "sub"}.${key}.${this.done}`
      if (kind === "unsub") state.delete(key)
      else state.set(key, name)
      this.versions.push(show(state))
      world.note(`the user asks for ${name}`)
      return socket[kind === "unsub" ? "unsubscribe" : "subscribe"](key, `${name} `)
    })
    const changes = Effect.gen(this.changes.bind(this, change))
    return Effect.catchAll(changes, (error) => Effect.sync(() => user.failed("the subscriber", error)))
  }

  /**
   * `names` are the messages that one socket brought. `doneBefore` gives how many changes had returned when an ordinary
   * message was given to `send`: by the time that arrives, the server must know of those.
   */
  audit(socket: number, names: Array<string>, doneBefore: (name: string) => number): void {
    const wrong = (what: string) => this.world.violate("subscriptions", `socket ${socket} ${what}`)
    const state = new Map()
    for (const [at, name] of names.entries()) {
      const [kind, key] = name.split(".")
      if (!isSubscription(name)) {
        if (!this.versions.includes(show(state), doneBefore(name))) wrong(`had only [${show(state)}] at ${name}`)
      } else if (names.indexOf(name) < at) wrong(`was sent ${name} twice`)
      else if (kind === "sub") {
        this.world.count(socket > 0 ? "subscriptions on a later socket" : "subscriptions on the first socket")
        state.set(key, name)
      } else if (!state.delete(key)) wrong(`was sent ${name} for no subscription`)
    }
  }

  private *changes(change) {
    const { world } = this
    for (let left = world.random.int(1, 6); left > 0; left--) {
      yield* change
      this.done++
      yield* world.pause(world.random.chance(0.7) ? world.delay() : world.moment())
    }
  }
}
