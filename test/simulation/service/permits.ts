/** A rate limit, and the checks of when the client wrote each attempt. */
import { PAUSE } from "./service.js"

/** One that is not `tight` is above the load, with room for retries. */
export const someRateLimit = (random, gap: number, mayBeTight: boolean) => {
  const per = random.pick([200, 500])
  const isTight = mayBeTight && random.chance(0.6)
  const limit = Math.ceil((per / gap) * (isTight ? 0.3 : 3))
  return { limit, per, isTight, byTenant: random.chance(0.4), takes: random.chance(0.2) }
}

export const rateLimitOption = (world, { limit, per, byTenant, takes }) => ({
  limit,
  per,
  key: byTenant ? ({ headers }) => headers.get("x-tenant") : undefined,
  take: takes ? () => world.pause(world.delay()) : undefined
})

/** The server knows only between which times an attempt was written, so each doubt counts for the client. */
export const auditPermits = (world, { limit, per, byTenant }, answers, calls): void => {
  const ofKey = ({ request }) => answers.filter((other) => !byTenant || other.request.tenant === request.tenant)
  const writtenWithin = (like, from: number, until: number) =>
    ofKey(like).filter(({ request: { written } }) => written.from >= from && written.until < until)
  for (const answer of answers) {
    const { from } = answer.request.written
    const { length } = writtenWithin(answer, from, from + per)
    if (length === limit) world.count("spans that reach the rate limit")
    if (length > limit) world.violate("rate", `${length} attempts left in the ${per} ms from ${from}, past ${limit}`)
  }
  for (const { answer } of calls) {
    if (answer?.status !== 429) continue
    world.count("pauses asked for")
    const [early] = writtenWithin(answer, answer.arrivedAt + 1, answer.arrivedAt + PAUSE)
    if (early !== undefined) world.violate("rate", `${early.name} left in the pause that ${answer.name} asked for`)
  }
}
