/** The way to an origin after a server has answered HTTP/2 with HTTP_1_1_REQUIRED (RFC 9113 §7). */
import { DownError, StreamError } from "../../../Errors.js"
import type { Env } from "./env.js"
import type { Plan } from "./transport.js"

const HTTP_1_1_REQUIRED = 0xd

type Offering = Pick<Plan, "offer">

export const asksForHttp1 = (error: unknown): boolean =>
  (error instanceof StreamError || error instanceof DownError) && error.code === HTTP_1_1_REQUIRED

export const offersHttp2 = ({ offer }: Offering): boolean => offer.some((driver) => driver.multiplexes)

const offersBoth = ({ offer }: Offering): boolean => offer.length > 1

const withoutHttp2 = <A extends Offering>(peer: A): A =>
  offersBoth(peer) ? { ...peer, offer: peer.offer.filter((driver) => !driver.multiplexes) } : peer

/** The plan with HTTP/1.1 to every proxy that allows it. Undefined if that changes nothing. */
export const proxiesOverHttp1 = (plan: Plan): Plan | undefined =>
  plan.hops.some(offersBoth) ? { ...plan, hops: plan.hops.map(withoutHttp2) } : undefined

/** The plan with HTTP/1.1 to whoever takes the requests, the origin or a proxy that forwards them, if that is allowed. */
export const overHttp1 = (plan: Plan): Plan | undefined => {
  if (!offersHttp2(plan)) return proxiesOverHttp1(plan)
  return offersBoth(plan) ? withoutHttp2(plan) : undefined
}

/** Why `overHttp1` gave no plan. */
export const obstacleToHttp1 = (env: Env): string =>
  env.drivers.http1 === undefined ? "Http1.layer is not provided" : 'the option protocols does not allow "http1"'
