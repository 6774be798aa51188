/** Which fault a connection or request meets. A seed decides, and neither time nor the order of other routes does. */
import { Read } from "@effect-gun/core/protocol"
import type { Fate, Plan } from "./plan.js"
import type { Head } from "./request.js"
import { type Seeded, seeded } from "./seeded.js"

export const KINDS = ["drop", "stall", "split", "refuse", "goaway"] as const

type Kind = (typeof KINDS)[number]

/** The faults of a server's network, as a seed decides them. */
export interface SeededFaults {
  /** An integer from 0 to 2 ** 32 - 1. The same seed gives the same faults. */
  readonly seed: number
  /** The chance, from 0 to 1, that a request or an attempt to connect draws one of `kinds`. Default: 0.2. */
  readonly rate?: number | undefined
  /**
   * Default: all of them.
   *
   * - "drop" resets the connection: before the request is read, after its handler has run, or in mid-response.
   * - "stall" leaves the request in silence for good, at one of the same three points.
   * - "split" delivers the response's body in small pieces.
   * - "refuse" refuses the connection, or the HTTP/2 stream.
   * - "goaway" sends GOAWAY, before or after taking the request. HTTP/1.1 closes after the response.
   */
  readonly kinds?: ReadonlyArray<"drop" | "stall" | "split" | "refuse" | "goaway"> | undefined
}

/** The most pieces of a streamed body, and the most messages of a WebSocket, that pass before a fault. */
const MOST_PIECES = 3
const MOST_MESSAGES = 7

const isRate = (value: unknown): boolean => typeof value === "number" && value >= 0 && value <= 1

/** Reads a list of some of `all`, which is also the default. */
export const kindsAmong = <A extends string>(all: ReadonlyArray<A>): Read.Reader<ReadonlyArray<A>> =>
  Read.withDefault(
    Read.matching<ReadonlyArray<A>>(
      (value) => Array.isArray(value) && value.length > 0 && [...value].every((kind) => all.includes(kind)),
      `a list of one or more of ${all.map((kind) => `"${kind}"`).join(", ")}`
    ),
    all
  )

const readAll = Read.struct({
  seed: (value, name) => Read.integer(0, 0, 2 ** 32 - 1)(value ?? null, name),
  rate: Read.withDefault(Read.matching<number>(isRate, "a number from 0 to 1"), 0.2),
  kinds: kindsAmong(KINDS)
})

/** A short body or piece is at times cut byte by byte. */
const cutsBy =
  (random: Seeded) =>
  ({ length }: Uint8Array): number | Array<number> =>
    length <= 256 && random.chance(0.5) ? 1 : [random.int(1, length - 1), ...random.cuts(length)]

const inMidResponse = (kind: "drop" | "stall", random: Seeded): NonNullable<Fate["breakAt"]> => {
  let pieces = random.int(0, MOST_PIECES)
  let messages = random.int(0, MOST_MESSAGES)
  return (place, size) => {
    if (place === "before" || place === "after") return undefined
    if (place === "client" || place === "server") return messages-- > 0 ? undefined : { kind }
    if (place === "piece" && pieces-- > 0) return undefined
    return { kind, sent: place === "end" ? 0 : random.int(0, size - 1) }
  }
}

class SeededPlan implements Plan {
  readonly title: string
  private readonly draws = new Map<string, number>()

  constructor(private readonly faults: ReturnType<typeof readAll>) {
    this.title = `faults with seed ${faults.seed}, rate ${faults.rate}: ${faults.kinds.join(", ")}`
  }

  atConnect(): "refuse" | undefined {
    return this.draw("connect")?.kind === "refuse" ? "refuse" : undefined
  }

  atRequest({ method }: Head, route: string | undefined): Fate | undefined {
    const drawn = this.draw(route ?? method)
    if (drawn === undefined) return undefined
    const { kind, random } = drawn
    const when = random.pick(["before", "after", "during"] as const)
    if (kind === "refuse") return { opening: { kind } }
    if (kind === "goaway") return { opening: { kind, takesRequest: when !== "before" } }
    if (kind === "split") return { opening: { kind, cuts: cutsBy(random) } }
    if (when === "during") return { opening: undefined, breakAt: inMidResponse(kind, random) }
    return { opening: undefined, breakAt: (place) => (place === when ? { kind } : undefined) }
  }

  /** The fault, if any, of the next event of this name, and the chance that decides its details. */
  private draw(name: string): { readonly kind: Kind; readonly random: Seeded } | undefined {
    const { seed, rate, kinds } = this.faults
    const count = this.draws.get(name) ?? 0
    this.draws.set(name, count + 1)
    const random = seeded(seed, `${count} ${name}`)
    return random.chance(rate) ? { kind: random.pick(KINDS.filter((each) => kinds.includes(each))), random } : undefined
  }
}

export const readSeeded: Read.Reader<Plan> = (value, name) => new SeededPlan(readAll(value, name))
