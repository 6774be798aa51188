/** Warns of request options that have no effect. They cannot be refused, since programs that pass them run today. */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"

/** A program that makes up names must not fill the log, or the memory. */
const MOST_WARNINGS = 64

const CURES = new Map([
  ["replyTo", "only start takes it, so call start({ method, ..., replyTo })"],
  ["trailers", "give trailers to a verb, to request, or to exchange.end"],
  ["method", "call request({ method, ... }) or the verb of that name"],
  ["signal", "interrupt the Effect to cancel it"]
])

/** The names that each connection or pool has warned of. */
const warned = new WeakMap<object, Set<string>>()

const warn = (owner: object, name: string, known: ReadonlySet<string>): Effect.Effect<void> =>
  Effect.suspend(() => {
    const names = warned.get(owner) ?? new Set()
    if (names.has(name) || names.size >= MOST_WARNINGS) return Effect.void
    warned.set(owner, names.add(name))
    const elsewhere = owner === known ? "the request" : "the pool or connection"
    const cure = CURES.get(name) ?? `use one of ${[...known].join(", ")}, or set it on ${elsewhere}`
    return Effect.logWarning(`effect-gun: the option ${name} is ignored here: ${cure}`)
  })

/** `effect`, after a warning for each option that is not `known`, and that `owner` has not warned of. */
export const warnOfUnknown = <A, E, R>(
  owner: object,
  options: object | undefined,
  known: ReadonlySet<string>,
  effect: Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> => {
  let result = effect
  for (const name in options) {
    if (known.has(name) || (options as Record<string, unknown>)[name] === undefined) continue
    if (!warned.get(owner)?.has(name)) result = Effect.andThen(warn(owner, name, known), result)
  }
  return result
}

/** The same for a Stream that belongs to no connection or pool, which warns once in a process. */
export const warnInStream = <A, E, R>(
  options: object | undefined,
  known: ReadonlySet<string>,
  stream: Stream.Stream<A, E, R>
): Stream.Stream<A, E, R> => {
  const plain = Effect.succeed(stream)
  const warning = warnOfUnknown(known, options, known, plain)
  return warning === plain ? stream : Stream.unwrap(warning)
}
