/** Warns of request options that have no effect. They cannot be refused, since programs that pass them run today. */
import * as Effect from "effect/Effect"

/** A program that makes up names must not fill the log, or the memory. */
const MOST_WARNINGS = 64

const CURES = new Map([
  ["replyTo", "only start takes it, so call start({ method, ..., replyTo })"],
  ["trailers", "give trailers to a verb, to request, or to exchange.end"],
  ["method", "call request({ method, ... }) or the verb of that name"],
  ["signal", "interrupt the Effect to cancel it"]
])

/** The names that a connection or pool has warned of, each once. */
export class OptionWarnings {
  private warned: Set<string> | undefined = undefined

  /** `effect`, after a warning for each option that is not `known`. */
  before<A, E, R>(effect: Effect.Effect<A, E, R>, options: object, known: ReadonlySet<string>): Effect.Effect<A, E, R> {
    let result = effect
    for (const name in options) {
      if (known.has(name) || (options as Record<string, unknown>)[name] === undefined) continue
      if (!this.warned?.has(name)) result = Effect.andThen(this.warn(name, known), result)
    }
    return result
  }

  private warn(name: string, known: ReadonlySet<string>): Effect.Effect<void> {
    return Effect.suspend(() => {
      this.warned ??= new Set()
      if (this.warned.has(name) || this.warned.size >= MOST_WARNINGS) return Effect.void
      this.warned.add(name)
      const cure = CURES.get(name) ?? `use one of ${[...known].join(", ")}, or set it on the pool or connection`
      return Effect.logWarning(`effect-gun: the option ${name} is ignored here: ${cure}`)
    })
  }
}
