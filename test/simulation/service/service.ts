/** An API with tenants, behind the same faulty peers as every other server. It takes the place of their ledger. */
import { encodeBody } from "../codings.js"
import { Documents } from "./documents.js"
import { EventSource } from "./events.js"
import { Issuer } from "./tokens.js"

/** How long a 429 asks its client to wait. */
export const PAUSE = 1000

const REFUSALS = {
  500: { status: 500 },
  503: { status: 503 },
  /** Only a load balancer answers for a dead replica. */
  dead: { status: 502 },
  throttles: { status: 429, fields: ["retry-after", String(PAUSE / 1000)] }
}

const ignore = () => {}

export class Service {
  readonly documents
  readonly events
  readonly issuer
  readonly addresses: Array<string>
  /** Each request that it has acted on. */
  readonly answers = []
  private readonly wires = []

  /** Its name is `letter`.test. Requests to that name go to each replica in turn, as behind a load balancer. */
  constructor(
    private readonly world,
    readonly letter: string,
    private readonly plan
  ) {
    const prefix = letter === "a" ? "192.0.2.1" : "192.0.2.2"
    this.addresses = Array.from({ length: plan.replicas }, (_, number) => prefix + number)
    this.documents = new Documents(world, plan.caching)
    this.events = new EventSource(world)
    this.issuer = plan.tokens && new Issuer(world, plan.tokens, plan.outage)
    world.after(plan.outage.from, () => this.crash(({ attempt }) => this.isDead(attempt)))
  }

  get origin(): string {
    return `https://${this.letter}.test`
  }

  owns({ address, remoteAddress }): boolean {
    return address.host === `${this.letter}.test` || this.addresses.includes(remoteAddress.host)
  }

  isDead(attempt): boolean {
    return this.plan.outage.ailmentOf(this.replicaAt(attempt)) === "dead"
  }

  /** Gives the place that a new socket leads to. */
  accept(wire) {
    this.wires.push(wire)
    return { wire }
  }

  crash(isHit = (_wire) => true): void {
    for (const wire of this.wires.filter(isHit)) wire.crash()
  }

  noteSend(): void {}

  act({ method, path, headers }, { wire }) {
    const { world, answers, plan } = this
    const ailment = plan.outage.ailmentOf(this.replicaAt(wire.attempt) ?? answers.length % plan.replicas)
    const request = { method, path, headers, tenant: headers["x-tenant"], written: wire.written }
    const verdict = this.issuer?.refusalOf(request) ?? REFUSALS[ailment] ?? this.route(request)
    const name = `${this.letter}${answers.length}`
    const body = method === "HEAD" || verdict.status === 204 || verdict.status === 304 ? "" : (verdict.text ?? name)
    const encoded = body !== "" && world.random.chance(0.1) ? encodeBody(world, Buffer.from(body)) : undefined
    const answer = {
      ...verdict,
      name,
      request,
      body,
      payload: encoded?.bytes ?? Buffer.from(body),
      fields: [...(verdict.fields ?? []), "x-answer", name, ...(encoded ? ["content-encoding", encoded.coding] : [])],
      delay: ailment === "hangs" ? Infinity : plan.latency + (ailment === "slow" ? 300 : 0),
      head: { onArrival: () => Object.assign(answer, { arrivedAt: world.now }) },
      receive: ignore,
      finish: ignore
    }
    // A replica that fails does so at once, which is what tempts a balancer.
    if (verdict.status >= 500) answer.delay = 0
    world.note(`${name}: ${method} ${path} of ${headers["x-request-id"]} gets ${answer.status}, ${answer.fields}`)
    answers.push(answer)
    world.process.mayStall(0.01)
    return answer
  }

  answerNamed(name: string | undefined) {
    return name?.[0] === this.letter ? this.answers[Number(name.slice(1))] : undefined
  }

  private replicaAt({ remoteAddress }): number | undefined {
    const number = this.addresses.indexOf(remoteAddress.host)
    return this.plan.replicas === 1 ? 0 : number === -1 ? undefined : number
  }

  private route(request) {
    if (request.path === "/events") return this.events.answer(request)
    return request.path.startsWith("/documents/") ? this.documents.answer(request) : { status: 200 }
  }
}
