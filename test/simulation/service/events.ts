/** A log that is served as server-sent events, a few to each response, and a reader who must get each of them once. */
import { Effect, Schedule, Stream } from "effect"
import { Sse } from "effect-gun"

const EVENTS = 10

const dataOf = (number: number): string => `event ${number}\nof the café`

export class EventSource {
  constructor(private readonly world) {}

  answer({ headers }) {
    const { world } = this
    const { random } = world
    const first = Number(headers["last-event-id"] ?? 0) + 1
    if (first > EVENTS) return { status: 204 }
    if (first > 1) world.count("event streams resumed")
    const last = Math.min(first + random.int(0, 4), EVENTS)
    let text = random.pick(["", "", ": hello\n\n", "retry: 20\n\n"])
    for (let number = first; number <= last; number++) text += this.block(number)
    // An event that the response ends in the middle of does not count, and nor does its id.
    if (last < EVENTS && random.chance(0.4)) text += this.block(last + 1).slice(0, -random.int(1, 12))
    const fields = ["content-type", "text/event-stream", "cache-control", "max-age=60"]
    return { status: 200, fields, text: text.replaceAll("\n", random.pick(["\n", "\n", "\r\n", "\r"])) }
  }

  private block(number: number): string {
    const parts = [`id: ${number}\n`, `${dataOf(number).replace(/^/gm, "data: ")}\n`]
    return `${(this.world.random.chance(0.5) ? parts : parts.reverse()).join("")}\n`
  }
}

/** `get` sends a request with the headers that it is given. */
export const followEvents = (world, name: string, get) =>
  Effect.suspend(() => {
    let count = 0
    const take = ({ id, data }) => {
      world.count("events read")
      if (id !== String(++count) || data !== dataOf(count)) {
        world.violate("events", `${name} got event ${id} in place of ${count}: ${JSON.stringify(data)}`)
      }
      return world.random.chance(0.2) ? world.pause(world.delay()) : Effect.void
    }
    const read = Stream.runForEach(Sse.reconnecting(get, { retry: Schedule.spaced(50) }), take)
    return Effect.map(read, () => count === EVENTS || world.violate("events", `${name} ended after ${count} events`))
  })
