/** The replicas behind a.test, which fall ill, recover, flap, leave and join, and the list that names them. */
import { Effect } from "effect"

/** Addresses that are reserved for documentation. */
const ADDRESSES = ["192.0.2.11", "192.0.2.12", "2001:db8::13", "192.0.2.14", "192.0.2.15"]

/** What becomes of an attempt to connect. The other ailments let it through. */
const OUTCOMES = { dead: "refuse", "cut off": "stall" }
const AILMENTS = ["dead", "dead", "hangs", "hangs", "503", "503", "slow", "turns requests away", "cut off"]

/** Past the first ejection, and past the second. */
export const WAVES = [0, 0, 0, 400, 31_000, 31_000, 95_000]

export class Fleet {
  readonly replicas
  private wires = []

  constructor(private readonly world) {
    const { random } = world
    this.replicas = ADDRESSES.slice(0, random.int(2, 5)).map((address) => ({ address, isListed: true }))
    const anchor = random.pick(this.replicas)
    for (const replica of this.replicas) {
      // While one replica stays, those that leave or were never there may cost no request.
      if (world.calm && replica === anchor) continue
      if (world.calm && random.chance(0.4)) this.afflict(replica, "dead")
      else if (world.fault(0.6)) this.planAilment(replica)
      if (random.chance(0.3)) this.planMove(replica)
    }
  }

  /** The options that find the replicas: by DNS, or from an Effect. */
  discovery() {
    const { world } = this
    const refresh = world.random.pick([20, 500, undefined])
    if (world.random.chance(0.5)) return { balance: { refresh }, tcp: { lookup: this.lookup } }
    const endpoints = Effect.async((resume) =>
      this.read((list) => resume(list ? Effect.succeed(list.map(withPort)) : Effect.fail(new Error("no registry"))))
    )
    return { baseUrl: "https://a.test", balance: { endpoints, refresh } }
  }

  /** The outcome of an attempt, if its replica decides that. */
  onConnect(attempt) {
    return OUTCOMES[this.at(attempt)?.ailment]
  }

  /** Gives the replica that a new socket leads to. */
  accept(wire) {
    const replica = this.at(wire.attempt)
    if ((replica !== undefined) !== (wire.host === "a.test" || ADDRESSES.includes(wire.host))) {
      this.world.violate("route", `${wire.host} was dialled at ${wire.attempt.remoteAddress.host}`)
    }
    this.wires.push({ wire, replica })
    return replica
  }

  /** Every replica restarts, and is well. */
  cure(): void {
    for (const replica of this.replicas) replica.ailment = undefined
    if (this.listed.length === 0) this.replicas[0].isListed = true
    for (const { wire } of this.wires) wire.crash()
    this.wires = []
  }

  get listed(): Array<string> {
    return this.replicas.filter(({ isListed }) => isListed).map(({ address }) => address)
  }

  private at({ remoteAddress }) {
    return this.replicas.find(({ address }) => address === remoteAddress.host)
  }

  private readonly lookup = (host: string, _options, answer): void => {
    const give = (list) =>
      answer(
        list ? null : new Error("SERVFAIL"),
        list?.map((address) => ({ address }))
      )
    if (host === "a.test") this.read(give)
    else give(["192.0.2.1"])
  }

  private read(give): void {
    const { world } = this
    const fault = world.fault(0.1) ? world.random.pick(["fails", "is empty", "is late"]) : undefined
    if (fault !== undefined) world.count(`replica list ${fault}`)
    const list = fault === "fails" ? undefined : fault === "is empty" ? [] : this.listed
    world.process.after(fault === "is late" ? world.stall() : world.delay(), () => give(list))
  }

  private later(millis: number, change: () => void): void {
    this.world.after(millis, () => this.world.isHealed || change())
  }

  private someTime(): number {
    return this.world.random.pick(WAVES) + this.world.moment()
  }

  private planAilment(replica): void {
    const { random } = this.world
    const ailment = random.pick(AILMENTS)
    const course = random.pick(["lasts", "passes", "flaps"])
    let at = random.chance(0.5) ? 0 : this.someTime()
    if (course === "flaps") this.world.count("replica flaps")
    for (let left = course === "flaps" ? random.int(2, 6) : 1; left > 0; left--) {
      this.later(at, () => this.afflict(replica, ailment))
      if (course === "lasts") return
      at += course === "flaps" ? this.world.moment() : this.someTime()
      this.later(at, () => this.afflict(replica, undefined))
      at += this.world.moment()
    }
  }

  private afflict(replica, ailment: string | undefined): void {
    const { world } = this
    replica.ailment = ailment
    world.count(`replica ${ailment ?? "recovers"}`)
    world.note(`that is ${replica.address}`)
    for (const { wire } of this.wires.filter((each) => each.replica === replica)) {
      if (ailment === "dead") wire.crash()
      else if (ailment === "cut off" && world.timesOut) wire.goSilent()
    }
  }

  private planMove(replica): void {
    replica.isListed = this.world.random.chance(0.7)
    this.later(this.someTime(), () => {
      replica.isListed = !replica.isListed
      this.world.count(replica.isListed ? "replica joins" : "replica leaves")
      this.world.note(`that is ${replica.address}`)
    })
  }
}

const withPort = (address: string): string => `${address.includes(":") ? `[${address}]` : address}:443`
