/** What `explore` fails with, and how it is worded. */
import { describe } from "@effect-gun/core/protocol"
import * as Data from "effect/Data"
import type { Fault } from "./points.js"
import type { Failure } from "./run.js"

interface FindingFields {
  /** What was found. */
  readonly reason: /** The test failed, died or was interrupted. */
    | "Failed"
    /** The test would never end. */
    | "Stuck"
    /** The test did not behave the same twice. */
    | "Unrepeatable"
    /** The test never came to where a fault could strike, or to any fault of `only`. */
    | "Unreached"
    /** There are more cases than `explore` will run. */
    | "TooManyCases"
    /** An argument of `explore` is not valid. */
    | "InvalidOptions"
  /** The test's own message, followed by the story and the faults. */
  readonly message: string
  /** What happened in the run, a line for each connection, answer, fault and wait. */
  readonly story: ReadonlyArray<string>
  /** The faults of the run, for `only`. It is empty if the test needed none to fail. */
  readonly faults: ReadonlyArray<Fault>
  /** What the test failed with, if it did. */
  readonly cause?: unknown
}

/** What `explore` found, or why it could not finish. */
export class Finding extends Data.TaggedError("Finding")<FindingFields> {}

/** A message shows this many lines from each end of a long story. */
const LINES_SHOWN = 20

const abridged = (story: ReadonlyArray<string>): ReadonlyArray<string> => {
  const left = story.length - 2 * LINES_SHOWN
  return left <= 1 ? story : [...story.slice(0, LINES_SHOWN), `(${left} more lines)`, ...story.slice(-LINES_SHOWN)]
}

/** Many tagged errors have no message, and only their fields tell what they are. */
const ownMessage = (cause: unknown): string => {
  if (typeof cause !== "object" || cause === null) return describe(cause)
  const { message } = cause as { readonly message?: unknown }
  if (typeof message === "string" && message !== "") return message
  try {
    return JSON.stringify(cause)
  } catch {
    return String(cause)
  }
}

export const summaryOf = (failure: Failure): string =>
  "stuck" in failure ? `the test would wait for ever: ${failure.stuck}` : ownMessage(failure.cause)

export const countOf = (faults: number): string =>
  faults === 0 ? "no fault" : `${faults} fault${faults === 1 ? "" : "s"}`

/** A finding about one run. */
export const findingIn = (
  reason: Finding["reason"],
  summary: string,
  faults: ReadonlyArray<Fault>,
  { story, failure }: { readonly story: ReadonlyArray<string>; readonly failure: Failure | undefined }
): Finding => {
  const lines = [summary, "", `With ${countOf(faults.length)}${story.length === 0 ? "." : ":"}`]
  lines.push(...abridged(story).map((line) => `  ${line}`))
  if (faults.length > 0) lines.push("", `To run this case alone: { only: ${JSON.stringify(faults)} }`)
  const cause = failure !== undefined && "cause" in failure ? failure.cause : undefined
  return new Finding({ reason, message: lines.join("\n"), story, faults, cause })
}

/** A finding about the exploration as a whole. */
export const refusal = (reason: Finding["reason"], why: string): Finding =>
  new Finding({ reason, message: `MockSocket.explore: ${why}`, story: [], faults: [] })
