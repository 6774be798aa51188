/** What the peers did with each request, beside what the client said of it. */
import { bodyFor, someAnswer } from "./answers.js"

export const isIdempotent = (method: string): boolean => ["GET", "HEAD", "PUT", "DELETE", "OPTIONS"].includes(method)

const pathOf = (target: string): string => target.replace(/^http:\/\/[^/]+/, "")

/** Whether two attempts may overlap, or a response be read by another than the user. */
const isTangled = ({ hedged, mediated }): boolean => Boolean(hedged || mediated)

export class Ledger {
  /** The pool's option. */
  maxReplays = 0
  private readonly entries = new Map()
  private inventions = 0

  /** `replays` says whether the client may send an idempotent request again. */
  constructor(
    private readonly world,
    private readonly replays: boolean
  ) {}

  /** A request that follows a redirect shares the `chain` of answers with the request that the user made. */
  enter(request, chain = []): void {
    this.entries.set(request.path, { request, answers: [], chain, sends: 0, unprocessed: undefined })
  }

  /**
   * A peer acts on a request as soon as it has the head. This gives its answer, and the check of the request body.
   * `place` is the far end of the request's connection, and `early` says that the answer will not wait for the body.
   */
  act({ method, path: target, headers }, place, early = false) {
    const { world } = this
    const path = pathOf(target)
    this.noteSend(path)
    const { request, answers, chain } = this.entries.get(path)
    if (method !== request.method) world.violate("ending", `${path} arrived as ${method}`)
    this.checkRoute(request, target, headers, place)
    let received = 0
    const answer = {
      ...someAnswer(world, request, `${path}#${answers.length}`, headers, early, place.replica?.ailment),
      /** The peer sets this if it sends trailers. */
      trailer: undefined,
      /** The paths that the peer has promised with it. */
      pushes: [],
      /** When its head, and a piece of its body, were last there to be read as a stall of the process ended. */
      waiting: {},
      /** What to send the head with. */
      head: { onWaiting: () => this.noteWaiting(answer, "Response") },
      /** What to send each piece of the body with. */
      piece: { onWaiting: () => this.noteWaiting(answer, "Body") },
      receive: (bytes) => {
        const expected = request.content.subarray(received, received + bytes.length)
        if (!expected.equals(bytes)) world.violate("ending", `the peer got other bytes than the body of ${path}`)
        received += bytes.length
      },
      finish: () => {
        if (received === request.content.length && !request.breaks) return
        world.violate("ending", `the peer took ${received} bytes for the whole body of ${path}`)
      }
    }
    world.note(`the peer acts on ${answer.name}: ${answer.status}, ${answer.body.length} bytes, ${answer.fields}`)
    if (answers.push(answer) > 1 && request.retries) world.count("attempts after the first")
    if (answers.length > 1 && request.hedged && !request.retries) world.count("hedges or replays that arrived")
    chain.push(answer)
    if (answer.next !== undefined) this.enter(answer.next, chain)
    world.process.mayStall(0.05)
    return answer
  }

  /** The peer makes up a request, to push with `parent`. */
  promise(parent, host: string) {
    const path = `${parent.name.replace("#", "-")}-push${parent.pushes.length}`
    parent.pushes.push(path)
    this.enter({ host, path, method: "GET", content: Buffer.alloc(0) })
    return { path, answer: this.act({ method: "GET", path, headers: { host } }, {}) }
  }

  /** A request has reached a peer, which may yet turn it away. */
  noteSend(target: string): void {
    this.entries.get(pathOf(target)).sends++
  }

  /** Whether every peer turns this request away, so that it uses up its replays and its retries. */
  shuns(target: string): boolean {
    return this.entries.get(pathOf(target)).request.shunned === true
  }

  /** A middleware makes up an answer. It may get the trailers of a response that was dropped. */
  invent(path: string) {
    const { request, chain } = this.entries.get(path)
    const name = `${path}@${this.inventions++}`
    const body = bodyFor(this.world, request, false)
    const answer = { name, status: 200, fields: ["x-answer", name], body, pushes: [], isInvented: true }
    chain.push(answer)
    return answer
  }

  /** A middleware follows a request with a GET of its own, whose response the user gets. This gives its path. */
  followUp(path: string): string {
    const { request, chain } = this.entries.get(path)
    const next = { ...request, path: `${path}-then${this.inventions++}`, method: "GET", breaks: false }
    this.enter({ ...next, content: Buffer.alloc(0), maxRedirects: 0 }, chain)
    return next.path
  }

  /** The client has said that no server acted on this request. */
  claimUnprocessed(path: string, claim: string): void {
    this.entries.get(path).unprocessed = claim
  }

  /** Checks that a timeout has not beaten what it was waiting for. */
  checkTimeout(path: string, { reason, message }): void {
    const { request, chain } = this.entries.get(path)
    // An attempt that the client has given up may reach a peer later than its successor.
    if (request.retries || isTangled(request) || chain.at(-1)?.waiting[reason] !== this.world.now) return
    this.world.violate("timeout", `${path} timed out though its input had arrived: ${message}`)
  }

  /** Checks what a reader got. Unless it is `whole`, the body may stop short. */
  checkResponse(path: string, { head, body, trailers, pushes }, whole: boolean): void {
    const wrong = (what) => this.world.violate("ending", `${path} got ${what}`)
    const answer = this.entries.get(path).chain.find(({ name }) => name === head.headers.get("x-answer"))
    if (answer?.status !== head.status) wrong(`the head of ${head.headers.get("x-answer")}, status ${head.status}`)
    else if (answer.next !== undefined) wrong("a redirect that it was to follow")
    else if (!body.equals(whole ? answer.body : answer.body.subarray(0, body.length))) {
      wrong(`${body.length} bytes that are not its body of ${answer.body.length}`)
    } else if (
      whole &&
      trailers !== undefined &&
      !answer.isInvented &&
      (trailers.get("x-trailer") ?? undefined) !== answer.trailer
    ) {
      wrong("other trailers than its own")
    } else if (pushes !== undefined) {
      // A fault, such as a shutdown, may make the client refuse some.
      const due = answer.pushes.filter((promised) => this.world.calm || pushes.includes(promised))
      if (String(pushes) !== String(due)) wrong(`the pushes [${pushes}] for [${answer.pushes}]`)
    }
  }

  /** Runs when the peers have read all that there is. */
  audit(): void {
    for (const [path, { request, answers, sends, unprocessed }] of this.entries) {
      if (unprocessed !== undefined && answers.length > 0) {
        this.world.violate("unprocessed", `the peer acted on ${path}, which was called unprocessed: ${unprocessed}`)
      }
      if (!isTangled(request) && sends > 1 + (request.retries || 0) + this.maxReplays) {
        this.world.violate("limit", `${path} was sent ${sends} times, past its retries and maxReplays together`)
      }
      const mayRepeat = this.replays && (isIdempotent(request.method) || request.keyed)
      if (answers.length > 1 && !mayRepeat) {
        this.world.violate("unprocessed", `the peer acted ${answers.length} times on ${request.method} ${path}`)
      }
    }
  }

  private checkRoute(request, target: string, headers, { host = request.host, credentials }): void {
    const wrong = (what) => this.world.violate("route", `${request.path} ${what}`)
    const named = headers.host ?? headers[":authority"]
    if (named !== request.host || host !== request.host) wrong(`for ${request.host} came to ${host}, as ${named}`)
    if (target !== (credentials ? `http://${host}` : "") + request.path) wrong(`had the target ${target}`)
    if (headers["proxy-authorization"] !== credentials) wrong("had the wrong credentials for a proxy")
    if ((headers.authorization !== undefined) !== Boolean(request.authorized)) {
      wrong(request.authorized ? "lost its credentials" : "took its credentials to another origin")
    }
  }

  private noteWaiting(answer, phase: "Response" | "Body"): void {
    this.world.count("input waits out a stall")
    answer.waiting[phase] = this.world.now
  }
}
