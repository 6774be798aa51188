import * as Effect from "effect/Effect"

/** What the tunnels and WebSockets on a connection must finish before its Scope closes it under them. */
export class Farewells {
  private effects: Set<Effect.Effect<void>> | undefined = undefined

  /** The result takes it out again. */
  add(effect: Effect.Effect<void>): () => void {
    this.effects ??= new Set()
    this.effects.add(effect)
    return () => void this.effects?.delete(effect)
  }

  /** Runs them side by side, each to its end, even if another dies. */
  run(): Effect.Effect<void> {
    if (this.effects === undefined) return Effect.void
    const exits = Effect.forEach([...this.effects], (effect) => Effect.exit(effect), { concurrency: "unbounded" })
    return Effect.flatMap(exits, (all) => Effect.all(all, { discard: true }))
  }
}
