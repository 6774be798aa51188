/** Shorthands for a connection on real sockets. */
import { Effect } from "effect"
import { Connection } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { bodyOf } from "../../../test/support/mock.js"

export const open = (target, options?) => Effect.provide(Connection.open(target, options), NodeGun.layer)
export const fetchText = (target, options?) =>
  Effect.flatMap(open(target, options), (connection) => bodyOf(connection.get("/")))
export const failure = (target, options?) => Effect.flip(fetchText(target, { retry: false, ...options }))
