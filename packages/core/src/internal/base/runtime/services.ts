/** The services that an object was made with, for a user's Effect that runs on behalf of a later caller. */
import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import * as Tracer from "effect/Tracer"
import * as Compat from "#effect"

/** The maker's span is not the caller's, and nor are its log annotations, which Effect 4 keeps among the services. */
const isService = (key: string): boolean => key !== Tracer.ParentSpan.key && !key.startsWith("effect/References/")

export class Services {
  private readonly context: Context.Context<never>
  private readonly keys: ReadonlyArray<string>

  constructor(made: Context.Context<never>) {
    const services = new Map([...Compat.entriesOf(made)].filter(([key]) => isService(key)))
    this.context = Compat.contextFrom(services)
    this.keys = [...services.keys()]
  }

  /** Provides those that the caller does not have. */
  provide<A, E>(effect: Effect.Effect<A, E, unknown>): Effect.Effect<A, E> {
    return Compat.updateContext(effect as Effect.Effect<A, E>, this.beneath)
  }

  private readonly beneath = (own: Context.Context<never>): Context.Context<never> => {
    const entries = Compat.entriesOf(own)
    return this.keys.every((key) => entries.has(key)) ? own : Context.merge(this.context, own)
  }
}
