/** What the peers did with each request, beside what the client said of it. */
import { content, someSize } from "./content.js"

const IDEMPOTENT = ["GET", "HEAD", "PUT", "DELETE", "OPTIONS"]

export class Ledger {
  private readonly entries = new Map()

  /** `replays` says whether the client may send an idempotent request again. */
  constructor(
    private readonly world,
    private readonly replays: boolean
  ) {}

  enter(request): void {
    this.entries.set(request.path, { request, answers: [], unprocessed: undefined, waiting: {} })
  }

  /** A peer acts on a request as soon as it has the head. This gives its answer, and the check of the request body. */
  act(method: string, path: string, status: number) {
    const { world } = this
    const { random } = world
    const entry = this.entries.get(path)
    const { request, answers } = entry
    if (method !== request.method) world.violate("ending", `${path} arrived as ${method}`)
    const text = content(random, someSize(random))
    const body = request.wantsJson ? Buffer.from(`"${text}"`) : text
    const name = `${path}#${answers.length}`
    let received = 0
    const answer = {
      status,
      name,
      body: method === "HEAD" ? Buffer.alloc(0) : body,
      /** The peer sets this if it sends trailers. */
      trailer: undefined,
      /** What to send the head with. */
      head: { onWaiting: () => this.noteWaiting(entry, "Response") },
      /** What to send each piece of the body with. */
      piece: { onWaiting: () => this.noteWaiting(entry, "Body") },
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
    world.note(`the peer acts on ${name}: ${status}, ${answer.body.length} bytes`)
    answers.push(answer)
    world.process.mayStall(0.05)
    return answer
  }

  /** The client has said that no server acted on this request. */
  claimUnprocessed(path: string, claim: string): void {
    this.entries.get(path).unprocessed = claim
  }

  /** Checks that a timeout has not beaten what it was waiting for. */
  checkTimeout(path: string, { reason, message }): void {
    if (this.entries.get(path).waiting[reason] !== this.world.now) return
    this.world.violate("deadline", `${path} timed out though its input had arrived: ${message}`)
  }

  /** Checks what a reader got. Unless it is `whole`, the body may stop short. */
  checkResponse(path: string, { head, body, trailers }, whole: boolean): void {
    const wrong = (what) => this.world.violate("ending", `${path} got ${what}`)
    const answer = this.entries.get(path).answers.find(({ name }) => name === head.headers.get("x-answer"))
    if (answer?.status !== head.status) wrong(`the head of ${head.headers.get("x-answer")}, status ${head.status}`)
    else if (!body.equals(whole ? answer.body : answer.body.subarray(0, body.length))) {
      wrong(`${body.length} bytes that are not its body of ${answer.body.length}`)
    } else if (whole && trailers !== undefined && (trailers.get("x-trailer") ?? undefined) !== answer.trailer) {
      wrong("other trailers than its own")
    }
  }

  /** Runs when the peers have read all that there is. */
  audit(): void {
    for (const [path, { request, answers, unprocessed }] of this.entries) {
      if (unprocessed !== undefined && answers.length > 0) {
        this.world.violate("unprocessed", `the peer acted on ${path}, which was called unprocessed: ${unprocessed}`)
      }
      if (answers.length > 1 && !(this.replays && IDEMPOTENT.includes(request.method))) {
        this.world.violate("unprocessed", `the peer acted ${answers.length} times on ${request.method} ${path}`)
      }
    }
  }

  private noteWaiting(entry, phase: "Response" | "Body"): void {
    this.world.count("input waits out a stall")
    entry.waiting[phase] = this.world.now
  }
}
