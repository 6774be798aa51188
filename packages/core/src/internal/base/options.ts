/** Checks for options. Each reader gives the value to use, or throws `Invalid` with the option's full name. */
import * as Duration from "effect/Duration"
import * as Option from "effect/Option"
import * as Compat from "#effect"
import { Invalid } from "./errors.js"

export type Reader<A> = (value: unknown, name: string) => A

export const invalid = (name: string, expected: string): never => {
  throw new Invalid(`the option ${name} must be ${expected}`)
}

/** Any value that passes a test. */
export const matching =
  <A>(test: (value: unknown) => boolean, expected: string): Reader<A | undefined> =>
  (value, name) =>
    value === undefined || test(value) ? (value as A | undefined) : invalid(name, expected)

export const withDefault =
  <A>(reader: Reader<A | undefined>, fallback: A): Reader<A> =>
  (value, name) =>
    reader(value, name) ?? fallback

export const boolean = (fallback: boolean): Reader<boolean> =>
  withDefault(
    matching<boolean>((value) => typeof value === "boolean", "true or false"),
    fallback
  )

export const text: Reader<string | undefined> = matching((value) => typeof value === "string", "a string")

export const callback = <A>(): Reader<A | undefined> => matching((value) => typeof value === "function", "a function")

export const integer = (fallback: number, min = 1, max = Number.POSITIVE_INFINITY): Reader<number> =>
  withDefault(
    matching<number>(
      (value) => typeof value === "number" && Math.floor(value) === value && value >= min && value <= max,
      max === Number.POSITIVE_INFINITY ? `an integer of at least ${min}` : `an integer from ${min} to ${max}`
    ),
    fallback
  )

export const oneOf = <const A>(...choices: ReadonlyArray<A>): Reader<A | undefined> =>
  matching((value) => choices.includes(value as A), choices.map((choice) => JSON.stringify(choice)).join(" or "))

/** A positive duration, in milliseconds. `false` and an infinite duration give Infinity. */
export const millis =
  (fallback: number): Reader<number> =>
  (value, name) => {
    if (value === undefined) return fallback
    if (value === false) return Number.POSITIVE_INFINITY
    const length =
      typeof value === "number"
        ? value
        : Option.match(Compat.decodeDuration(value), { onNone: () => 0, onSome: Duration.toMillis })
    return length > 0 ? length : invalid(name, 'a positive duration, such as "5 seconds"')
  }

/** Leaves a value for another reader to check. */
export const unchecked =
  <A>(): Reader<A | undefined> =>
  (value) =>
    value as A | undefined

export type Values<Readers extends Record<string, Reader<unknown>>> = {
  readonly [Key in keyof Readers]: ReturnType<Readers[Key]>
}

/** An object of options. A key that is not known is refused, since it is most likely misspelt. */
export const struct = <Readers extends Record<string, Reader<unknown>>>(readers: Readers): Reader<Values<Readers>> => {
  type Result = Values<Readers>
  let defaults: Result | undefined

  const read = (value: unknown, name: string): Result => {
    if (typeof value !== "object" || value === null || Array.isArray(value)) return invalid(name || "list", "an object")
    const prefix = name === "" ? "" : `${name}.`
    const given = value as Record<string, unknown>
    for (const key of Object.keys(given)) {
      if (!Object.hasOwn(readers, key)) throw new Invalid(`the option ${prefix}${key} is not known`)
    }
    const entries = Object.entries(readers).map(([key, reader]) => [key, reader(given[key], prefix + key)])
    return Object.fromEntries(entries)
  }

  return (value, name) => {
    if (value !== undefined) return read(value, name)
    // Every connection that leaves these options out shares one copy of their defaults.
    defaults ??= read({}, name)
    return defaults
  }
}
