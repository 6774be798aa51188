/**
 * Two of Effect 3's values, made without its constructors, whose garbage V8 puts in the old generation. There it keeps
 * whatever it leads to, such as a finished request or the pieces of a download, until a full collection.
 *
 * They rely on shapes that Effect does not document. So those are first compared with what the constructors give, and
 * the constructors are used if they differ.
 */

import * as Effect from "effect/Effect"
import * as FiberId from "effect/FiberId"
import { identity } from "effect/Function"
import * as RuntimeFlags from "effect/RuntimeFlags"
import * as RuntimeFlagsPatch from "effect/RuntimeFlagsPatch"
import type { Resume } from "../portable.js"

/** One instruction for a fiber. */
interface Step {
  _op?: unknown
  effect_instruction_i0?: unknown
  effect_instruction_i1?: unknown
  commit?(): Step
}

const ENABLE = RuntimeFlagsPatch.enable(RuntimeFlags.Interruption)
const DISABLE = RuntimeFlagsPatch.disable(RuntimeFlags.Interruption)

const shapeOf = ({ _op, effect_instruction_i0: first, effect_instruction_i1: second }: Step = {}): string =>
  [_op, typeof first === "number" ? first : typeof first, second === FiberId.none ? "none" : typeof second].join()

/** Whether this copy of Effect has the shapes that the shortcuts make. */
export const isFamiliar: boolean =
  shapeOf(Effect.sync(() => {}) as Step) === "Sync,function,undefined" &&
  shapeOf((Effect.async((_) => {}) as Step).commit?.()) === "Async,function,none" &&
  shapeOf(Effect.interruptible(Effect.void) as Step) === `UpdateRuntimeFlags,${ENABLE},function`

const makeStep = <A, E, R>(op: string, first: unknown, second: unknown): Effect.Effect<A, E, R> => {
  const step = Effect.sync(first as () => unknown) as Step
  step._op = op
  step.effect_instruction_i1 = second
  return step as Effect.Effect<A, E, R>
}

/** An asynchronous step with nothing to undo, which can be run any number of times. It is resumed through `wake`. */
export const parking = <A, E>(register: (resume: Resume<A, E>) => void): Effect.Effect<A, E> =>
  isFamiliar ? makeStep("Async", register, FiberId.none) : Effect.async(register)

const interruptible = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  makeStep("UpdateRuntimeFlags", ENABLE, () => effect)

/** `restore` is only for use directly inside the mask. */
export const uninterruptibleMask: typeof Effect.uninterruptibleMask = isFamiliar
  ? (use) =>
      makeStep("UpdateRuntimeFlags", DISABLE, (before: RuntimeFlags.RuntimeFlags) =>
        use(RuntimeFlags.interruption(before) ? interruptible : identity)
      )
  : Effect.uninterruptibleMask
