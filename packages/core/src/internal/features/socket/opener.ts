/** A user's Effect that opens a socket, which is given once and run for each later caller. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { Socket } from "../../../Socket.js"
import { Zlib } from "../../../Zlib.js"
import { Services } from "../../base/runtime/services.js"
import { Connector, protocolTags } from "../../protocol/contract.js"

/** These stay the maker's, since a caller's own network may be the one that runs over this socket. */
const networkOf = Context.pick(Connector, Socket, protocolTags.http1, protocolTags.http2, Zlib)

export type Opener = <A, E>(open: Effect.Effect<A, E, unknown>) => Effect.Effect<A, E, Scope.Scope>

/** The caller brings the span, the annotations and the services that it has. The rest are those of this moment. */
export const makeOpener: Effect.Effect<Opener> = Effect.map(Effect.context<never>(), (made) => {
  const services = new Services(made)
  const network = networkOf(made) as Context.Context<never>
  return (open) => services.provide(Effect.provide(open, network))
})
