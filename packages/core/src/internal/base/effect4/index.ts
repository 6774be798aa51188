/**
 * What Effect 4 spells or does in its own way. effect3/index.ts has the same exports, and says what they are for.
 *
 * Effect 4 runs a fiber inside the call that resumes or interrupts it. No fiber may run inside a parser's callback, so
 * everything here that wakes one waits for a microtask, as Effect 3 does.
 */
import * as Cause from "effect/Cause"
import * as Channel from "effect/Channel"
import * as Clock from "effect/Clock"
import { ConfigProvider } from "effect/ConfigProvider"
import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { type Fiber, getCurrent } from "effect/Fiber"
import * as Metric from "effect/Metric"
import type * as Option from "effect/Option"
import type * as Pull from "effect/Pull"
import * as Queue from "effect/Queue"
import * as References from "effect/References"
import * as Schedule from "effect/Schedule"
import { MixedScheduler, Scheduler } from "effect/Scheduler"
import { type Codec, decodeUnknownEffect, encodeUnknownEffect, SchemaError, toCodecJson } from "effect/Schema"
import { InvalidValue } from "effect/SchemaIssue"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { type AnySpan, DisablePropagation, ParentSpan, type SpanOptionsNoTrace } from "effect/Tracer"
import type * as Portable from "../portable.js"
import { type AsyncContext, currentAsyncContext } from "../runtime/asyncContext.js"

export { findErrorOption as failureOption, hasInterruptsOnly as isInterruptedOnly } from "effect/Cause"
export type { Input as DurationInput } from "effect/Duration"
export {
  catch as catchAll,
  catchCause as catchAllCause,
  forkChild as fork,
  forkDetach as forkDaemon,
  uninterruptibleMask
} from "effect/Effect"
export type { Fiber } from "effect/Fiber"
export { effect as scopedLayer, unwrap as unwrapLayer } from "effect/Layer"
export type { SchemaError as ParseError } from "effect/Schema"
export { type Closeable as CloseableScope, fork as forkScope, provide as inScope } from "effect/Scope"
export {
  catch as catchStream,
  fromEffectDrain as streamOfNothing,
  isStream,
  runForEachArray as runForEachBatch
} from "effect/Stream"

import { afterInput, soon } from "../runtime/eventLoop.js"

export type { Puller, ScheduleDriver as Driver } from "../portable.js"

export type Runtime<R> = Portable.Runtime<Context.Context<R>>
export type Key<A> = Context.Service<A, A>
export type Counter = Metric.Counter<number>
export type Schema<A, I, R> = Codec<A, I, R, unknown>
export type Decodable<A, R> = Codec<A, unknown, R, unknown>
export type Encodable<A, R> = Codec<A, unknown, unknown, R>

export const key = <A>(id: string): Key<A> => Context.Service<A>(id)

export const Service =
  <const Id extends string>(id: Id) =>
  <Self, Shape>(): Context.ServiceClass<Self, Id, Shape> =>
    Context.Service<Self, Shape>()(id)

// `Config.String` reads the same, through Schemas that would be in every app's bundle.
export const configString = (name: string): Effect.Effect<string, unknown> =>
  Effect.withFiber((fiber) => Effect.map(fiber.getRef(ConfigProvider).load([name]), (node) => node?.value ?? ""))

// Waiting

export const parking: <A, E>(register: (resume: Portable.Resume<A, E>) => void) => Effect.Effect<A, E> = Effect.callback

// Effect 4 itself puts a fiber back in its async context.
export const parkedContext = (): AsyncContext | undefined => undefined

export const keepingAsyncContext = <A, E, R>(wait: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> => wait

export const wake = <A, E>(resume: Portable.Resume<A, E>, next: Effect.Effect<A, E>, _context?: AsyncContext): void =>
  soon(() => resume(next))

export const callback = <A, E = never>(
  register: (resume: Portable.Resume<A, E>) => void | Effect.Effect<void>
): Effect.Effect<A, E> =>
  Effect.callback<A, E>((resume) => {
    let asleep = false
    const onInterrupt = register((result) => (asleep ? wake(resume, result) : resume(result)))
    asleep = true
    return onInterrupt
  })

export const onInterrupt = <A, E, R>(effect: Effect.Effect<A, E, R>, cleanUp: () => void): Effect.Effect<A, E, R> =>
  Effect.onExitPrimitive(effect, (exit) => void (Exit.hasInterrupts(exit) && cleanUp()))

export const onEnd = <A, E, R>(effect: Effect.Effect<A, E, R>, cleanUp: () => void): Effect.Effect<A, E, R> =>
  Effect.onExitPrimitive(effect, () => void cleanUp())

/** The fibers that `interrupt` is about to interrupt. */
const doomed = new WeakSet<Fiber<unknown, unknown>>()

// Effect's own waits for a whole turn of the event loop. A fiber that was interrupted meanwhile must not take a step.
export const yieldNow: Effect.Effect<void> = Effect.withFiber((fiber) =>
  Effect.callback((resume) =>
    soon(() => {
      if (doomed.has(fiber)) fiber.interruptUnsafe()
      resume(Effect.void)
    })
  )
)

const usualScheduler = new MixedScheduler()

const unfakedScheduler = new MixedScheduler("async", (task) => {
  let cancelled = false
  afterInput(() => cancelled || task())
  return () => {
    cancelled = true
  }
})

// The usual scheduler starts and wakes fibers through the global `setImmediate`. One of the user's own is kept.
export const despiteFakeTimers = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.withFiber((fiber) =>
    (fiber.getRef(Scheduler) as MixedScheduler).setImmediate === usualScheduler.setImmediate
      ? Effect.provideService(effect, Scheduler, unfakedScheduler)
      : effect
  )

export const settleDeferred = <A, E>(deferred: Deferred.Deferred<A, E>, result: Effect.Effect<A, E>): void =>
  soon(() => Deferred.doneUnsafe(deferred, result))

// A queue with no capacity would run its taker at once.
export const offerNow = <A>(queue: Queue.Enqueue<A>, item: A): boolean =>
  queue.capacity > 0 && Queue.offerUnsafe(queue, item)

export const offer = <A>(queue: Queue.Enqueue<A>, item: A): Effect.Effect<unknown> =>
  Effect.flatMap(Queue.offer(queue, item), (taken) =>
    taken || queue.state._tag === "Open" ? Effect.void : Effect.interrupt
  )

export const makeMailbox = <A>(): Effect.Effect<Portable.Mailbox<A>> =>
  Effect.map(Queue.unbounded<A, Cause.Done>(), (queue) => ({
    offer: (item) => Queue.offer(queue, item),
    end: Queue.end(queue),
    take: Queue.take(queue)
  }))

// Fibers and Scopes

export const self = <A>(value: A): { readonly self: A } => ({ self: value })

export const withFiberId = <A, E>(use: (id: unknown) => Effect.Effect<A, E>): Effect.Effect<A, E> =>
  Effect.withFiber((fiber) => use(fiber.id))

export const currentFiber: Effect.Effect<Fiber<unknown, unknown>> = Effect.fiber

export const defectsOf = (cause: Cause.Cause<unknown>): Array<unknown> =>
  cause.reasons.filter(Cause.isDieReason).map(({ defect }) => defect)

export const forkInPlace = <A, E>(effect: Effect.Effect<A, E>): Effect.Effect<Fiber<A, E>> =>
  Effect.forkChild(Effect.interruptible(Effect.awaitAllChildren(effect)), { startImmediately: true })

export const isRunning = (fiber: Fiber<unknown, unknown>): boolean => fiber.pollUnsafe() === undefined

export const runtime = <R>(): Effect.Effect<Runtime<R>, never, R> =>
  Effect.map(Effect.context<R>(), (native) => ({ native, asyncContext: currentAsyncContext() }))

export const detached = <R>(runtime: Runtime<R>): Runtime<R> => {
  const { CurrentLogAnnotations, CurrentLogSpans, CurrentStackFrame, TracerSpanAnnotations, TracerSpanLinks } =
    References
  const refs = [CurrentLogAnnotations, CurrentLogSpans, CurrentStackFrame, TracerSpanAnnotations, TracerSpanLinks]
  const entries = new Map(runtime.native.mapUnsafe)
  for (const { key } of [ParentSpan, ...refs]) entries.delete(key)
  return { ...runtime, native: Context.makeUnsafe(entries) }
}

export const runningFiber: () => Fiber<unknown, unknown> | undefined = getCurrent

export const runtimeOf = (fiber: Fiber<unknown, unknown>): Runtime<never> => ({
  native: fiber.context,
  asyncContext: currentAsyncContext()
})

export const interrupted: Exit.Exit<never> = Exit.interrupt()

export const entriesOf = (context: Context.Context<never>): ReadonlyMap<string, unknown> => context.mapUnsafe

export const contextFrom: (entries: Map<string, unknown>) => Context.Context<never> = Context.makeUnsafe

export const updateContext = <A, E>(
  effect: Effect.Effect<A, E>,
  change: (context: Context.Context<never>) => Context.Context<never>
): Effect.Effect<A, E> => Effect.updateContext(effect, change)

export const contextOf = <R>({ native }: Runtime<R>): Context.Context<R> => native

export const runFork = <A, E, R>({ native }: Runtime<R>, effect: Effect.Effect<A, E, R>): Fiber<A, E> =>
  Effect.runForkWith(native)(effect)

export const runOrphan = (from: Runtime<never>, effect: Effect.Effect<unknown>): void =>
  void runFork(from, Effect.andThen(yieldNow, effect))

export const interrupt = (fiber: Fiber<unknown, unknown>): void => {
  doomed.add(fiber)
  soon(() => fiber.interruptUnsafe())
}

export const scopeWith = <A, E, R>(
  use: (scope: Scope.Scope) => Effect.Effect<A, E, R>
): Effect.Effect<A, E, R | Scope.Scope> => Effect.flatMap(Effect.scope, use)

// Time

export const liveClock: Clock.Clock = Context.get(Context.empty(), Clock.Clock)

export const nanosOf = (clock: Clock.Clock): bigint => clock.currentTimeNanosUnsafe()

export const millisOf = (clock: Clock.Clock): number => clock.currentTimeMillisUnsafe()

export const decodeDuration = Duration.fromInput as (input: unknown) => Option.Option<Duration.Duration>

export const driver = <I>(schedule: Schedule.Schedule<unknown, I>): Effect.Effect<Portable.ScheduleDriver<I>> =>
  Effect.sync(() => {
    let step: Portable.ScheduleDriver<I>["next"] | undefined
    const begin = Effect.map(Schedule.toStepWithSleep(schedule), (first) => (step = first))
    return {
      next: (input) => Effect.suspend(() => step?.(input) ?? Effect.flatMap(begin, (first) => first(input))),
      reset: Effect.sync(() => {
        step = undefined
      })
    }
  })

export const modifyDelay = <I>(
  schedule: Schedule.Schedule<unknown, I>,
  change: (delay: Duration.Duration) => Effect.Effect<Duration.Input>
): Schedule.Schedule<unknown, I> => Schedule.modifyDelay(schedule, ({ duration }) => change(duration))

type Delays = Schedule.Schedule<unknown>

export const whileBoth = (one: Delays, other: Delays): Delays => Schedule.max([one, other])

export const whileEither = (one: Delays, other: Delays): Delays => Schedule.min([one, other])

// Streams

type Batch<A> = readonly [A, ...Array<A>]

export const endOfPull = Cause.done() as Effect.Effect<never>

/** `Stream.fromPull`, with the finalizer in the run's own Scope so that no pull passes through an operator. */
export const streamFromBatches = <A, E>(start: () => Portable.Puller<A, E>): Stream.Stream<A, E> =>
  Stream.fromChannel(
    Channel.fromTransform((_, scope) =>
      Effect.uninterruptible(
        Effect.suspend(() => {
          const { pull, release } = start()
          return Effect.as(
            release === undefined ? Effect.void : Scope.addFinalizer(scope, Effect.sync(release)),
            pull as Pull.Pull<Batch<A>, E>
          )
        })
      )
    )
  ) as Stream.Stream<A, E>

export const streamFromPull = <A, E>(start: () => Portable.Puller<A, E>): Stream.Stream<A, E> =>
  streamFromBatches(() => {
    const { pull, release } = start()
    const next: typeof pull = Effect.flatMap(pull, (items) => {
      if (items === undefined) return endOfPull
      return items.length === 0 ? next : Effect.succeed(items)
    })
    return { pull: next, release }
  })

export const mapBatches = <A, E, B, E2 = never>(
  stream: Stream.Stream<A, E>,
  map: (items: ReadonlyArray<A>) => ReadonlyArray<B>,
  failure?: () => E2 | undefined
): Stream.Stream<B, E | E2> =>
  Stream.transformPull(stream, (pull) =>
    Effect.sync(() => {
      let error: E2 | undefined
      const mapped = Effect.flatMap(pull, (batch) => {
        const items = map(batch)
        error = failure?.()
        return items.length === 0 ? next : Effect.succeed(items as Batch<B>)
      })
      const next: Pull.Pull<Batch<B>, E | E2> = Effect.suspend(() =>
        error === undefined ? mapped : Effect.fail<E | E2>(error)
      )
      return next
    })
  ) as Stream.Stream<B, E | E2>

export const mapNow: <A, E, R, B>(effect: Effect.Effect<A, E, R>, map: (value: A) => B) => Effect.Effect<B, E, R> =
  Effect.mapEager

export const mapEach = <A, E, R, B, E2, R2>(
  stream: Stream.Stream<A, E, R>,
  map: (item: A) => Effect.Effect<B, E2, R2>
): Stream.Stream<B, E | E2, R | R2> =>
  Stream.transformPull(stream, (pull) =>
    Effect.sync(() => {
      let batch: ReadonlyArray<A> = []
      let at = 0
      /** The result for the item before `at`, which must run before any later item is mapped. */
      let pending: Effect.Effect<B, E2, R2> | undefined
      const refill = Effect.flatMap(pull, (items) => {
        batch = items
        at = 0
        return take()
      })
      const take = (): Pull.Pull<Batch<B>, E | E2, void, R2> => {
        const ready: Array<B> = []
        while (pending === undefined && at < batch.length) {
          const result = map(batch[at++])
          if (Exit.isExit(result) && Exit.isSuccess(result)) ready.push(result.value as B)
          else pending = result
        }
        if (ready.length > 0) return Effect.succeed(ready as ReadonlyArray<B> as Batch<B>)
        const running = pending
        pending = undefined
        return running === undefined ? refill : Effect.map(running, (value) => [value])
      }
      return Effect.suspend(take)
    })
  ) as Stream.Stream<B, E | E2, R | R2>

export const afterEachBatch = <A, E, R, E2, R2>(
  stream: Stream.Stream<A, E, R>,
  after: (items: ReadonlyArray<A>) => Effect.Effect<unknown, E2, R2>
): Stream.Stream<A, E | E2, R | R2> =>
  Stream.transformPull(stream, (pull) =>
    Effect.sync(() => {
      let given: ReadonlyArray<A> | undefined
      const next = Effect.map(pull, (batch) => (given = batch))
      return Effect.suspend((): Pull.Pull<Batch<A>, E | E2, void, R2> => {
        const batch = given
        given = undefined
        return batch === undefined ? next : Effect.andThen(after(batch), next)
      })
    })
  ) as Stream.Stream<A, E | E2, R | R2>

// Schemas and telemetry

export const clientSpan = (attributes: Record<string, unknown>): SpanOptionsNoTrace => ({ kind: "client", attributes })

export const isTracing = ({ native }: Runtime<never>): boolean =>
  Context.get(native, References.TracerEnabled) && !Context.get(native, DisablePropagation)

export const isUnpropagated = (span: AnySpan): boolean => Context.get(span.annotations, DisablePropagation)

export const underPresentSpan = <A, E>(effect: Effect.Effect<A, E>): Effect.Effect<A, E> => {
  const span = getCurrent()?.cache.span
  return span ? Effect.withParentSpan(effect, span) : Effect.updateContext(effect, Context.omit(ParentSpan)<never>)
}

/**
 * A feed uses one Schema for all its messages, so each function is derived once. The encoded side of a Schema, such as
 * a Date or a Map, need not be JSON. Effect's HTTP modules use this codec too.
 */
const throughJson = (derive: (codec: Codec<unknown, unknown>) => (input: unknown) => unknown) => {
  const derived = new WeakMap<object, (input: unknown) => unknown>()
  return (schema: object, input: unknown): never => {
    let run = derived.get(schema)
    if (run === undefined) {
      run = derive(toCodecJson(schema as Codec<unknown, unknown>))
      derived.set(schema, run)
    }
    return run(input) as never
  }
}

export const decode: <A, I, R>(schema: Schema<A, I, R>, input: unknown) => Effect.Effect<A, SchemaError, R> =
  throughJson(decodeUnknownEffect)

export const encode: <A, R>(schema: Encodable<A, R>, value: A) => Effect.Effect<unknown, SchemaError, R> =
  throughJson(encodeUnknownEffect)

export const parseError = <A, R>(_schema: Decodable<A, R>, message: string): SchemaError =>
  new SchemaError(new InvalidValue({ message }))

export const counting: Effect.Effect<(counter: Counter, change: number) => void> = Effect.map(
  Effect.context<never>(),
  (context) => (counter, change) => counter.updateUnsafe(change, context)
)

export const series = (
  { native }: Runtime<never>,
  { name, description, boundaries }: Portable.MetricKind,
  attributes: Readonly<Record<string, string>>
): ((value: number) => void) => {
  const metric = boundaries
    ? Metric.histogram(name, { description, attributes, boundaries: Metric.boundariesFromIterable(boundaries) })
    : Metric.counter(name, { description, attributes })
  return (value) => metric.updateUnsafe(value, native)
}
