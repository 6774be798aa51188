import type { Types } from "effect"

/** A call compiles only if its argument has exactly the type named: not a wider one, and not `any`. */
export const exactly =
  <Wanted>() =>
  <Found>(_found: Found, ..._proof: Types.Equals<Found, Wanted> extends true ? [] : [never]): void => {}
