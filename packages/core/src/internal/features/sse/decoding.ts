/** The option `schema`. */
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import { jsonFault } from "../../http/jsonFault.js"
import type { Event } from "./reader.js"

export const decodeEvent = <A, I, R>(
  schema: Compat.Schema<A, I, R>,
  { event, data, id }: Event
): Effect.Effect<Event<A>, Compat.ParseError, R> => {
  let json: unknown
  try {
    json = JSON.parse(data)
  } catch (error) {
    return Effect.fail(Compat.parseError(schema, `an event's data is not JSON: ${jsonFault(data, error)}`))
  }
  return Compat.mapNow(Compat.decode(schema, json), (value) => ({ event, data: value, id }))
}
