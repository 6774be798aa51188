/**
 * The faults of one run. At each point that the run reaches it strikes with a fault that was chosen for that point, or
 * else notes the faults that could have struck there.
 *
 * A point is named by its route and its count, and not by its place in the run, so that a fault still finds its point
 * when other requests come and go around it.
 */
import { withoutQuery } from "@effect-gun/core/mock"
import { KINDS as SEEDED_KINDS } from "../faults.js"
import type { Break, Fate, Opening, Place, Plan } from "../plan.js"
import { type Head, isHandshake } from "../request.js"

export const KINDS = [...SEEDED_KINDS, "unavailable"] as const

/** One fault at one point, as plain JSON. */
export interface Fault {
  /** What happens. "unavailable" is an answer of 503. */
  readonly kind: "drop" | "stall" | "split" | "refuse" | "goaway" | "unavailable"
  /** "connect", or a request's method and route, such as "GET /users/:id". */
  readonly at: string
  /** 1 for the run's first such attempt or request. */
  readonly nth: number
  /** "before" or "after" the handler runs, or a place in the response, such as "inside piece 2". */
  readonly when: string
}

declare const FAULTS: unique symbol

/** What `explore` hands to a test, for the `faults` option of `makeServer`. */
export interface Faults {
  readonly [FAULTS]: true
}

/** A fault that could strike, and what the server is then told. */
type Choice<A> = readonly [kind: Fault["kind"], when: string, outcome: A]

type Event = Pick<Fault, "at" | "nth">

export const keyOf = ({ kind, at, nth, when }: Fault): string => `${kind} ${when}, at ${at} number ${nth}`

/** Routes that are one function have no pattern. A segment that is no plain word may be an id that is new in each run. */
const patternOf = (path: string): string =>
  withoutQuery(path).replace(/[^/]+/g, (segment) => (/^([a-z._-]{1,24}|v\d+)$/.test(segment) ? segment : ":id"))

const nameOf = ({ method, path }: Head, route: string | undefined): string => {
  if (route === undefined) return `${method} ${patternOf(path)}`
  return route.startsWith(`${method} `) ? route : `${method} ${route}`
}

/** How many bytes at the start of a body or piece are sent one by one. */
const SINGLE_BYTES = 64

/** Cuts where parsers go wrong: throughout the start, inside a character of several bytes, and just before the end. */
const cuts = (bytes: Uint8Array): Array<number> => {
  const start = Array.from({ length: Math.min(bytes.length, SINGLE_BYTES) }, (_, at) => at)
  const inCharacter = bytes.findIndex((byte) => (byte & 0xc0) === 0x80)
  return [...new Set([...start, inCharacter, bytes.length >> 1, bytes.length - 1])].filter((at) => at > 0)
}

const openingsOf = (head: Head): Array<Choice<Opening>> => {
  const always: Array<Choice<Opening>> = [
    ["unavailable", "before", { kind: "unavailable" }],
    ["split", "after", { kind: "split", cuts }]
  ]
  const closing: Choice<Opening> = ["goaway", "after", { kind: "goaway", takesRequest: true }]
  if (head.protocol === "http1") return isHandshake(head) ? always : [...always, closing]
  const untaken: Choice<Opening> = ["goaway", "before", { kind: "goaway", takesRequest: false }]
  return [...always, ["refuse", "before", { kind: "refuse" }], untaken, closing]
}

const breaks = (when: string, where: Omit<Break, "kind"> = { detail: when }): Array<Choice<Break>> => [
  ["drop", when, { kind: "drop", ...where }],
  ["stall", when, { kind: "stall", ...where }]
]

const breaksIn = (what: string, size: number): Array<Choice<Break>> => {
  const cutAt = (when: string, sent: number) => (size > sent ? breaks(when, { sent, detail: when }) : [])
  return [...cutAt(`before ${what}`, 0), ...cutAt(`inside ${what}`, Math.max(size >> 1, 1))]
}

/** Gives the function that lists the breaks at each place of one exchange. */
const breaksOfExchange = (): ((place: Place, size: number) => Array<Choice<Break>>) => {
  const counts = { piece: 0, client: 0, server: 0 }
  return (place, size) => {
    if (place === "before" || place === "after") return breaks(place, {})
    if (place === "body") return breaksIn("the body", size)
    if (place === "end") return breaks("before the end")
    const count = ++counts[place]
    return place === "piece" ? breaksIn(`piece ${count}`, size) : breaks(`before the ${place}'s message ${count}`)
  }
}

export class ChosenFaults implements Faults {
  declare readonly [FAULTS]: true
  /** The faults that could have struck after the last one that did. */
  further: Array<Fault> = []
  /** How many requests and attempts to connect the run has made. */
  events = 0
  private readonly pending: Map<string, Fault>
  private readonly counts = new Map<string, number>()
  private servers = 0

  constructor(
    chosen: ReadonlyArray<Fault>,
    private readonly kinds: ReadonlyArray<Fault["kind"]>,
    private readonly note: (line: string) => void
  ) {
    this.pending = new Map(chosen.map((fault) => [keyOf(fault), fault]))
  }

  /** The chosen faults whose points the run has not reached. */
  get unmet(): Array<Fault> {
    return [...this.pending.values()]
  }

  /** All the servers of a test share its counts and its story. */
  forServer(): Plan {
    const server = ++this.servers
    return {
      atConnect: () =>
        this.choose<"refuse" | "stall">(this.next("connect"), [
          ["refuse", "before", "refuse"],
          ["stall", "before", "stall"]
        ]),
      atRequest: (head, route): Fate => {
        const event = this.next(nameOf(head, route))
        const opening = this.choose(event, openingsOf(head))
        if (opening?.kind === "unavailable") return { opening }
        const breaksAt = breaksOfExchange()
        return { opening, breakAt: (place, size) => this.choose(event, breaksAt(place, size)) }
      },
      note: (line) => this.note(server === 1 ? line : `server ${server}, ${line}`)
    }
  }

  private next(at: string): Event {
    const nth = (this.counts.get(at) ?? 0) + 1
    this.counts.set(at, nth)
    this.events++
    return { at, nth }
  }

  private choose<A>(event: Event, choices: ReadonlyArray<Choice<A>>): A | undefined {
    for (const [kind, when, outcome] of choices) {
      const fault = { kind, ...event, when }
      if (this.pending.size > 0 && this.pending.delete(keyOf(fault))) {
        // A case grows only by a later fault, so no set of faults is run twice.
        this.further = []
        return outcome
      }
      if (this.kinds.includes(kind)) this.further.push(fault)
    }
    return undefined
  }
}
