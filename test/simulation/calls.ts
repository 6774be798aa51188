/** Tasks that make WebSocket calls, and the check that each ends once, with its own reply or a true error. */
import { Effect } from "effect"

export const isCall = (name: string): boolean => name.startsWith("call.")

/** A call is the JSON string "call.7 ...", and its reply is "reply.7 ...". */
export const idOf = (json: string) => /^(?:call|reply)\.(\d+) /.exec(json)?.[1]

export const replyTo = (call: string): string => call.replace("call", "reply").slice(0, 200)

export class Callers {
  private readonly calls = []

  constructor(private readonly world) {}

  /** `someText` gives a message that starts with the name that it is given. */
  start(user, socket, someText: (name: string) => string): void {
    const { world } = this
    const name = `call.${this.calls.length}`
    const call = { name, text: someText(name), error: undefined, isAnswered: false, hasLeft: false, strays: 0 }
    this.calls.push(call)
    const task = Effect.match(socket.request(call.text), {
      onSuccess: (reply) => {
        world.count("WebSocket calls answered")
        call.isAnswered = true
        if (reply !== replyTo(call.text)) this.wrong(`${name} got a reply that is not its own`)
      },
      onFailure: (error) => {
        world.count(error.unprocessed ? "WebSocket calls unprocessed" : "WebSocket calls lost")
        call.error = error
        user.failed(name, error)
      }
    }).pipe(Effect.onInterrupt(() => Effect.sync(() => Object.assign(call, { hasLeft: true }))))
    // A peer may go silent, and then only the caller's patience or the end of the client can end a call.
    if (world.fault(0.5)) user.watch(name, task, world.delay())
    else user.start(name, world.moment(), task, { patience: world.calm ? Infinity : world.moment() })
  }

  /** Whether a message that a reader got is a reply. It may only be one whose caller has left. */
  takesStray(message): boolean {
    const id = typeof message === "string" ? idOf(message) : undefined
    if (id === undefined) return false
    const call = this.calls[Number(id)]
    this.world.count("WebSocket replies that came after their caller left")
    if (!call.hasLeft || ++call.strays > 1) this.wrong(`the reply to ${call.name} went to a reader`)
    return true
  }

  /** A reply that arrived at `endedAt` or later came too late for its socket. */
  audit(peers, endedAt: number): void {
    for (const { name, text, error, isAnswered } of this.calls) {
      const received = peers.flatMap((peer) => peer.calls).filter((call) => call.text === text)
      if (received.length > 1) this.wrong(`the peers received ${name} twice`)
      if (isAnswered && received.length === 0) this.wrong(`${name} was answered, and no peer received it`)
      if (error?.unprocessed && received.length > 0) this.wrong(`${name} arrived, but was called unprocessed`)
      if (error && received[0]?.repliedAt < endedAt) this.wrong(`${name} failed though its reply arrived`)
    }
  }

  private wrong(what: string): void {
    this.world.violate("calls", what)
  }
}
