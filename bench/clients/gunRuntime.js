// The Layer and the Scope that our clients run in.
import { Effect, Layer, Scope } from "effect"
import { neverEnds } from "../content.js"
import { importGun, onEffect4 } from "./version.js"

const { NodeGun } = await importGun("/node")
const scope = Effect.runSync(Scope.make())
const context = await Effect.runPromise(Layer.buildWithScope(NodeGun.layer, scope))
const inScope = onEffect4 ? Scope.provide : Scope.extend

export const acquire = (effect) => Effect.runPromise(Effect.provide(inScope(effect, scope), context))

/** Starts a reader that lasts as long as the process. If it fails or ends, the rejection ends the process. */
export const keepReading = (reader) => void Effect.runPromise(reader).then(neverEnds)
