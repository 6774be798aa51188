import { Read } from "@effect-gun/core/protocol"
import * as Redacted from "effect/Redacted"

/** Options of `Recording.make`. A name matches in any case. */
export interface Options {
  /** More headers, query parameters and fields of bodies whose values are to be replaced, by name. */
  readonly redact?: ReadonlyArray<string | RegExp> | undefined
  /** Text to replace wherever it is: in paths, queries, headers and bodies of text. */
  readonly redactValues?: ReadonlyArray<string | Redacted.Redacted<string> | RegExp> | undefined
  /** Names that only look like those of credentials, and whose values are to be kept. */
  readonly keep?: ReadonlyArray<string | RegExp> | undefined
  /** The most bytes to keep of one body. A longer one passes whole, and is marked as cut short. Default: 8 MiB. */
  readonly maxBodySize?: number | undefined
}

/** Options of `Recording.routes`. */
export interface ReplayOptions {
  /**
   * The query parameters, headers and fields of bodies that may differ from what was recorded, such as a timestamp. A
   * name matches in any case, and at any depth. Default: none.
   */
  readonly ignore?: ReadonlyArray<string | RegExp> | undefined
}

/** In base64, a larger body would pass the longest string that V8 can make. */
export const LARGEST_BODY = 256 * 1024 * 1024

export const isAmong = (patterns: ReadonlyArray<string | RegExp>, name: string): boolean =>
  patterns.some((it) => (typeof it === "string" ? it.toLowerCase() === name.toLowerCase() : name.search(it) !== -1))

const isPattern = (item: unknown): boolean => item instanceof RegExp || (typeof item === "string" && item !== "")

const listOf = <A>(test: (item: unknown) => boolean, expected: string): Read.Reader<ReadonlyArray<A>> =>
  Read.withDefault(
    Read.matching<ReadonlyArray<A>>((value) => Array.isArray(value) && value.every(test), expected),
    []
  )

const names = listOf<string | RegExp>(isPattern, "a list of names and regular expressions")

export const readOptions = Read.struct({
  redact: names,
  redactValues: listOf<string | Redacted.Redacted<string> | RegExp>(
    (item) => isPattern(Redacted.isRedacted(item) ? Redacted.value(item) : item),
    "a list of regular expressions, and of strings and Redacteds that are not empty"
  ),
  keep: names,
  maxBodySize: Read.integer(8 * 1024 * 1024, 0, LARGEST_BODY)
})

export type Settings = ReturnType<typeof readOptions>

export const readReplayOptions = Read.struct({ ignore: names })

export type ReplaySettings = ReturnType<typeof readReplayOptions>
