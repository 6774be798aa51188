/** The search: every case of one fault, then of two, and so on, so that the first to fail has the fewest. */
import { checkOptions } from "@effect-gun/core/mock"
import { Invalid, Read } from "@effect-gun/core/protocol"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Compat from "#effect"
import { kindsAmong } from "../faults.js"
import { countOf, type Finding, findingIn, refusal, summaryOf } from "./finding.js"
import { type Fault, type Faults, KINDS, keyOf } from "./points.js"
import { type Failure, type Outcome, runCase } from "./run.js"

/** Options of `explore`. */
export interface ExploreOptions {
  /** The most faults in one run. Default: 2. */
  readonly maxFaults?: number | undefined
  /** The kinds of fault to try. Default: all of them. */
  readonly kinds?: ReadonlyArray<Fault["kind"]> | undefined
  /** The `faults` of a finding. The test then runs once, with just those, and its logs are shown. */
  readonly only?: ReadonlyArray<Fault> | undefined
}

const MOST_CASES = 20_000

const required =
  <A>(reader: Read.Reader<A | undefined>): Read.Reader<A> =>
  (value, name) =>
    reader(value ?? null, name) as A

const readFault: Read.Reader<Fault> = required(
  Read.struct({
    kind: required(Read.oneOf(...KINDS)),
    at: required(Read.text),
    nth: required(Read.integer(1)),
    when: required(Read.text)
  })
)

const readList = Read.matching<ReadonlyArray<unknown>>(Array.isArray, "the faults of a finding")

const readOptions = Read.struct({
  maxFaults: Read.integer(2, 0),
  kinds: kindsAmong(KINDS),
  only: (value, name) => readList(value, name)?.map((fault, at) => readFault(fault, `${name}[${at}]`))
})

type Case = ReadonlyArray<Fault>

const failed = (faults: Case, outcome: Outcome, failure: Failure): Finding =>
  findingIn("stuck" in failure ? "Stuck" : "Failed", summaryOf(failure), faults, outcome)

const unrepeatable = (faults: Case, outcome: Outcome, how: string): Finding =>
  findingIn(
    "Unrepeatable",
    `the test does not behave the same twice: ${how}. Make its server and all of its state inside it`,
    faults,
    outcome
  )

/** Whether a fault's point is the arrival of a request. Races decide how many connections and pieces there are. */
const isAtArrival = ({ at, when }: Fault): boolean => at !== "connect" && when === "before"

/** How a run differs from an earlier one that passed, if it does. The order of concurrent requests may differ. */
const differenceOf = (earlier: Outcome, later: Outcome): string | undefined => {
  if (later.failure !== undefined) return `it passed, and then failed with "${summaryOf(later.failure)}"`
  const [before, after] = [earlier, later].map(({ further }) => new Set(further.map(keyOf)))
  const odd = [...earlier.further, ...later.further].filter((it) => before.has(keyOf(it)) !== after.has(keyOf(it)))
  return missed(earlier.raced || later.raced ? odd.filter(isAtArrival) : odd)
}

const missed = ([fault]: Case): string | undefined => fault && `only one of two runs came to ${pointOf(fault)}`

const pointOf = ({ at, nth, when }: Fault): string => `${at} number ${nth}${when.includes(" ") ? `, ${when}` : ""}`

class Search<R> {
  runs = 0
  /** Set once a run has come right by being patient, which shows that the test waits for something real. */
  private patient = false

  constructor(
    private readonly test: (faults: Faults) => Effect.Effect<unknown, unknown, R>,
    private readonly options: ReturnType<typeof readOptions>
  ) {}

  only(faults: Case): Effect.Effect<void, Finding, R> {
    return Effect.flatMap(this.once(faults, true), (outcome) => {
      if (outcome.failure !== undefined) return Effect.fail(failed(faults, outcome, outcome.failure))
      // A mended app may no longer come to the later faults. If it meets none, the test has shown nothing.
      if (faults.length === 0 || outcome.unmet.length < faults.length) return Effect.void
      return Effect.fail(findingIn("Unreached", `the test never came to ${pointOf(faults[0])}`, [], outcome))
    })
  }

  all(): Effect.Effect<void, Finding, R> {
    return Effect.gen(Compat.self(this), function* () {
      // The first run loads modules, and later ones are compared with it, so it is never taken in a hurry.
      const first = yield* this.run([], () => false)
      if (first.failure !== undefined) return yield* this.confirm([], first, first.failure)
      yield* this.repeat(first)
      if (!first.usedNetwork) {
        const why = "the test made no connection to a server that has its faults: give them to makeServer"
        return yield* Effect.fail(refusal("Unreached", why))
      }
      let cases: Array<Case> = first.further.map((fault) => [fault])
      for (let size = 1, total = 0; size <= this.options.maxFaults && cases.length > 0; size++) {
        if (total + cases.length > MOST_CASES) return yield* Effect.fail(tooMany(size))
        total += cases.length
        const next: Array<Case> = []
        for (const faults of cases) {
          const further = yield* this.check(faults, first)
          if (size === this.options.maxFaults || next.length > MOST_CASES) continue
          for (const fault of further) next.push([...faults, fault])
        }
        cases = next
      }
    })
  }

  /** Runs a case, and fails with what it finds. It gives the faults that could be added to it. */
  private check(faults: Case, first: Outcome): Effect.Effect<ReadonlyArray<Fault>, Finding, R> {
    const passes = ({ failure, unmet }: Outcome): boolean => failure === undefined && unmet.length === 0
    return Effect.flatMap(this.run(faults, passes), (outcome): Effect.Effect<ReadonlyArray<Fault>, Finding, R> => {
      const { failure, unmet } = outcome
      // After a race, a point may be gone through no fault of the test. A request before the first fault may not.
      const how = missed(outcome.raced ? unmet.filter((it) => it === faults[0] && isAtArrival(it)) : unmet)
      if (how !== undefined) return Effect.fail(unrepeatable(faults, outcome, how))
      if (failure === undefined) return Effect.succeed(unmet.length === 0 ? outcome.further : [])
      const met = faults.filter((fault) => !unmet.includes(fault))
      // State that earlier runs have left behind would fail the test without the faults too.
      return Effect.andThen(this.repeat(first), this.confirm(met, outcome, failure))
    })
  }

  /** Runs the test with no fault again, and fails if it differs from the first time. */
  private repeat(first: Outcome): Effect.Effect<void, Finding, R> {
    const isSame = (outcome: Outcome): boolean => differenceOf(first, outcome) === undefined
    return Effect.flatMap(this.run([], isSame), (outcome) => {
      const difference = differenceOf(first, outcome)
      return difference === undefined ? Effect.void : Effect.fail(unrepeatable([], outcome, difference))
    })
  }

  /** Reports a failure once it has happened twice. */
  private confirm(faults: Case, outcome: Outcome, failure: Failure): Effect.Effect<never, Finding, R> {
    const fails = (again: Outcome): boolean => again.failure !== undefined
    return Effect.flatMap(this.run(faults, fails), (again) =>
      Effect.fail(
        fails(again)
          ? failed(faults, outcome, failure)
          : unrepeatable(faults, outcome, `it failed with "${summaryOf(failure)}", and then passed`)
      )
    )
  }

  /** A surprise from a run whose clock may have skipped too soon is not believed until a patient run has had it too. */
  private run(faults: Case, isExpected: (outcome: Outcome) => boolean): Effect.Effect<Outcome, never, R> {
    return Effect.gen(Compat.self(this), function* () {
      const outcome = yield* this.once(faults, this.patient)
      if (this.patient || !outcome.hurried || isExpected(outcome)) return outcome
      const again = yield* this.once(faults, true)
      this.patient = isExpected(again)
      return again
    })
  }

  private once(faults: Case, patient: boolean): Effect.Effect<Outcome, never, R> {
    const { kinds, only } = this.options
    return Effect.suspend(() => {
      this.runs++
      return runCase(this.test, { faults, kinds, patient, logs: only !== undefined })
    })
  }
}

const tooMany = (size: number): Finding =>
  refusal(
    "TooManyCases",
    `the test has more than ${MOST_CASES} cases of up to ${countOf(size)}. Those with fewer faults passed. ` +
      "Lower maxFaults, name fewer kinds, or split the test"
  )

/**
 * Finds the network bugs of an app. It runs `test` with no fault, then with each fault at each point that the run came
 * to, then with each pair. The test makes its own server with the `faults` that it is handed, runs the app, and asserts
 * what must hold whatever happens. Its clock skips every wait.
 *
 * It gives the number of runs, or fails with a `Finding` that has the fewest faults. A test that would wait for ever is
 * a finding too.
 *
 * ```ts
 * yield* MockSocket.explore((faults) =>
 *   Effect.gen(function* () {
 *     const bank = yield* MockSocket.makeServer({ "POST /payments": { status: 201 } }, { faults })
 *     yield* Effect.ignore(Effect.provide(pay, Layer.provide(NodeGun.layerWithoutSocket, bank.layer)))
 *     expect((yield* bank.requests).length).toBeLessThanOrEqual(1)
 *   })
 * )
 * ```
 */
export const explore = <R = never>(
  test: (faults: Faults) => Effect.Effect<unknown, unknown, R>,
  options?: ExploreOptions
): Effect.Effect<{ readonly runs: number }, Finding, Exclude<R, Scope.Scope>> =>
  Effect.gen(function* () {
    const checked = checkOptions(() => {
      if (typeof test !== "function") throw new Invalid("the test must be a function from the faults to an Effect")
      return readOptions(options, "")
    })
    const settings = yield* Effect.mapError(checked, ({ message }) => refusal("InvalidOptions", message))
    const scoped = (faults: Faults) => {
      const effect = test(faults)
      if (!Effect.isEffect(effect)) throw new Invalid("MockSocket.explore: the test must give an Effect")
      return Effect.scoped(effect)
    }
    const search = new Search(scoped, settings)
    yield* settings.only === undefined ? search.all() : search.only(settings.only)
    return { runs: search.runs }
  })
