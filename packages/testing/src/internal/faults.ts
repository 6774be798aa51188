/** Which fault a connection or request meets. A seed decides, and neither time nor the order of other routes does. */
import { Read } from "@effect-gun/core/protocol"
import { type Seeded, seeded } from "./seeded.js"

const KINDS = ["drop", "stall", "split", "refuse", "goaway"] as const

type Kind = (typeof KINDS)[number]

/** The faults of a server's network. */
export interface Faults {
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

export interface Fault {
  readonly kind: Kind
  /** Before the request is read, after its handler has run, or during the response. */
  readonly when: "before" | "after" | "during"
  /** For the details. */
  readonly random: Seeded
}

const isRate = (value: unknown): boolean => typeof value === "number" && value >= 0 && value <= 1

const isKinds = (value: unknown): boolean =>
  Array.isArray(value) && value.length > 0 && [...value].every((kind) => KINDS.includes(kind))

const readAll = Read.struct({
  seed: (value, name) => Read.integer(0, 0, 2 ** 32 - 1)(value ?? null, name),
  rate: Read.withDefault(Read.matching<number>(isRate, "a number from 0 to 1"), 0.2),
  kinds: Read.withDefault<ReadonlyArray<Kind>>(
    Read.matching(isKinds, `a list of one or more of ${KINDS.map((kind) => `"${kind}"`).join(", ")}`),
    KINDS
  )
})

export class FaultPlan {
  private readonly draws = new Map<string, number>()

  constructor(private readonly faults: ReturnType<typeof readAll>) {}

  /** The fault, if any, of the next event of this name. */
  draw(name: string): Fault | undefined {
    const { seed, rate, kinds } = this.faults
    const count = this.draws.get(name) ?? 0
    this.draws.set(name, count + 1)
    const random = seeded(seed, `${count} ${name}`)
    if (!random.chance(rate)) return undefined
    const kind = random.pick(KINDS.filter((each) => kinds.includes(each)))
    return { kind, when: random.pick(["before", "after", "during"] as const), random }
  }

  toString(): string {
    const { seed, rate, kinds } = this.faults
    return `seed ${seed}, rate ${rate}: ${kinds.join(", ")}`
  }
}

export const readFaults: Read.Reader<FaultPlan | undefined> = (value, name) =>
  value === undefined ? undefined : new FaultPlan(readAll(value, name))
