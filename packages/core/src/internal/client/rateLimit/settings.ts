import type * as Effect from "effect/Effect"
import { Invalid } from "../../base/errors.js"
import * as Read from "../../base/options.js"
import type { Request } from "../request/request.js"

const readEach = Read.struct({
  limit: Read.integer(Number.POSITIVE_INFINITY, 1, Number.MAX_SAFE_INTEGER),
  per: Read.millis(0),
  key: Read.callback<(request: Request) => unknown>(),
  take: Read.callback<(key: string) => Effect.Effect<unknown, unknown, unknown>>(),
  unprocessed: Read.boolean(false)
})

/** With no `limit`, that is Infinity and `per` is 0. */
export type RateLimitSettings = ReturnType<typeof readEach>

export const readRateLimit: Read.Reader<RateLimitSettings | undefined> = (value, name) => {
  if (value === undefined || value === false) return undefined
  const settings = readEach(value === true ? undefined : value, name)
  if (settings.per === Number.POSITIVE_INFINITY) Read.invalid(`${name}.per`, 'a finite duration, such as "1 second"')
  if (Number.isFinite(settings.limit) !== settings.per > 0) {
    throw new Invalid(`the options ${name}.limit and ${name}.per must be given together`)
  }
  return settings
}
