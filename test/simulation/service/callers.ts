/** Callers who come at a steady pace and give up, and what each of them may get. */
import { Cause, Effect, Exit } from "effect"
import { ENTRANCES, httpClientOn, unwrapLayer } from "../entrances.js"
import { followEvents } from "./events.js"
import { NO_GRANT } from "./tokens.js"

/** How long a caller waits, unless it is one of the patient. */
export const PATIENCE = 500

/** A feed tries again for ever, so its reader leaves after this long at the latest. */
export const FEED_PATIENCE = 30_000

const METHODS = [...Array(12).fill("GET"), "HEAD", "PUT", "POST"]

/** The calls of a run, one every `gap`. Two pools that are compared are given the same. */
export const someArrivals = ({ random }, { gap, duration, patientShare, entrances }) => {
  const tenants = random.pick([["ann"], ["ann", "bob"]])
  const documents = random.pick([1, 1, 2])
  // A change ends the fills that are under way, which would hide one that is stuck.
  const methods = random.chance(0.4) ? ["GET"] : METHODS
  return Array.from({ length: Math.ceil(duration / gap) }, (_, number) => {
    const method = random.pick(methods)
    return {
      at: number * gap,
      method,
      path: method === "POST" ? "/orders" : `/documents/${random.int(1, documents)}`,
      tenant: random.pick(tenants),
      asksAfresh: random.chance(method === "HEAD" ? 0.7 : 0.1),
      entrance: random.pick(entrances),
      patience: random.chance(patientShare) ? Infinity : PATIENCE
    }
  })
}

export class Callers {
  readonly calls = []
  readonly feeds = []

  constructor(
    private readonly world,
    private readonly service,
    private readonly plan
  ) {}

  get answered() {
    return this.calls.filter(({ isWhole, answer }) => isWhole && answer?.status < 400)
  }

  start(user, pool) {
    return Effect.gen(this.arrive.bind(this, user, pool))
  }

  audit(): void {
    const { world, service } = this
    for (const { name, method, error } of this.calls) {
      const acts = service.answers.filter(({ request }) => request.headers["x-request-id"] === name)
      // The server runs nothing that it refuses for its token, and a cache may have shared a read with others.
      const runs = acts.filter(({ status }) => status !== 401).length
      if (method === "POST" && runs > 1) world.violate("unprocessed", `the server acted ${runs} times on POST ${name}`)
      if (error?.unprocessed && runs > 0) {
        world.violate("unprocessed", `the server acted on ${name}, which was called unprocessed: ${error.message}`)
      }
    }
    service.documents.audit(this.answered.filter(({ answer }) => answer.version !== undefined))
  }

  private *arrive(user, pool) {
    const { world, plan, service } = this
    const clients = {}
    for (const entrance of plan.entrances) clients[entrance] = yield* ENTRANCES[entrance](pool)
    for (const [number, arrival] of plan.arrivals.entries()) {
      const name = `${service.letter}/${number}`
      const headers = { "x-tenant": arrival.tenant, "x-request-id": name }
      if (arrival.asksAfresh) headers["cache-control"] = "no-cache"
      const call = { ...arrival, name, headers }
      this.calls.push(call)
      world.count("steady arrivals")
      this.launch(user, call, this.send(clients[call.entrance], call))
    }
    if (!plan.hasFeed) return
    const client = world.random.chance(0.5) ? pool : yield* httpClientOn(pool)
    const feed = {
      name: `${service.letter}/events`,
      at: 0,
      patience: world.fault(0.15) ? world.moment() : FEED_PATIENCE
    }
    const get = (given) =>
      client.get("/events", { headers: { ...given, "x-tenant": "ann", "x-request-id": feed.name } })
    this.feeds.push(feed)
    this.launch(user, feed, Effect.mapError(followEvents(world, feed.name, get), unwrapLayer))
  }

  private launch(user, call, task): void {
    const { world } = this
    const begin = Effect.sync(() => Object.assign(call, { startedAt: world.now }))
    const end = Effect.sync(() => Object.assign(call, { endedAt: world.now, resumedAt: world.process.resumedAt }))
    const onExit = (exit) => {
      call.isWhole = Exit.isSuccess(exit)
      if (!call.isWhole) for (const error of Cause.failures(exit.cause)) this.onError(user, call, error)
    }
    // A deadline ends a wait in place of the caller.
    const patience = this.plan.deadline === undefined || this.feeds.includes(call) ? call.patience : Infinity
    user.start(call.name, call.at, Effect.ensuring(Effect.zipRight(begin, task), end), { patience, onExit })
  }

  private onError(user, call, error): void {
    const { world } = this
    call.error = error
    if (error._tag !== NO_GRANT._tag) user.failed(call.name, error)
    if (error.reason !== "Deadline") return
    world.count("deadlines under steady arrivals")
    if (call.endedAt < call.startedAt + this.plan.deadline) {
      world.violate("deadline", `${call.name} failed before its deadline`)
    }
  }

  private send(client, call) {
    const { world, service, plan } = this
    const { name, method, path, headers, tenant } = call
    const body = method[0] === "P" ? name : undefined
    const sent = client.request({ url: service.origin + path, method, headers, body })
    const check = (response, text: string) => {
      const answer = service.answerNamed(response.headers.get("x-answer"))
      const wrong = (invariant: string, what: string) => world.violate(invariant, `${name} of ${tenant} got ${what}`)
      call.answer = answer
      if (answer?.request.path !== path) return wrong("ending", "the head of another")
      if (answer.request.tenant !== tenant) wrong("cache", `an answer that was for ${answer.request.tenant}`)
      if (answer.request.headers["x-request-id"] !== name) world.count("answers from the cache")
      // A 304, or the answer to a HEAD, renews the head of a stored response.
      const status = answer.status === 304 ? 200 : answer.status
      if (response.status !== status) wrong("ending", `status ${response.status} for ${status}`)
      if (text !== (method === "HEAD" ? "" : (answer.text ?? answer.name))) wrong("ending", `the body "${text}"`)
    }
    const read = (response) => Effect.map(response.text, (text) => check(response, text))
    const whole = Effect.flatMap(sent, (response) => Effect.onError(read(response), () => response.cancel))
    const checkDeadline = Effect.sync(() => {
      const late = world.now - Math.max(call.startedAt + plan.deadline, world.process.resumedAt)
      if (late > 1) world.violate("deadline", `${name} outlived its deadline by ${late} ms`)
    })
    return plan.deadline === undefined ? whole : Effect.ensuring(whole, checkDeadline)
  }
}
