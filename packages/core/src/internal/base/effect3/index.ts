/** What Effect 3 spells or does in its own way. effect4/index.ts has the same exports. */
import * as Cause from "effect/Cause"
import * as Channel from "effect/Channel"
import * as Chunk from "effect/Chunk"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as DefaultServices from "effect/DefaultServices"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import { getCurrentFiber, type RuntimeFiber } from "effect/Fiber"
import * as FiberId from "effect/FiberId"
import * as FiberRef from "effect/FiberRef"
import * as FiberRefs from "effect/FiberRefs"
import * as Mailbox from "effect/Mailbox"
import * as Metric from "effect/Metric"
import * as MetricBoundaries from "effect/MetricBoundaries"
import * as MetricLabel from "effect/MetricLabel"
import * as ParseResult from "effect/ParseResult"
import * as Predicate from "effect/Predicate"
import type * as Queue from "effect/Queue"
import * as Runtimes from "effect/Runtime"
import * as RuntimeFlags from "effect/RuntimeFlags"
import * as Schedule from "effect/Schedule"
import type { Schema } from "effect/Schema"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { type AnySpan, DisablePropagation, ParentSpan, type SpanOptions } from "effect/Tracer"
import type * as Portable from "../portable.js"
import { type AsyncContext, currentAsyncContext } from "../runtime/asyncContext.js"
import { soon } from "../runtime/eventLoop.js"
import { uninterruptibleMask } from "./shortcuts.js"

export { failureOption, isInterruptedOnly } from "effect/Cause"
export { string as configString } from "effect/Config"
export { GenericTag as key, Tag as Service } from "effect/Context"
export { unsafeDone as settleDeferred } from "effect/Deferred"
export { type DurationInput, decodeUnknown as decodeDuration } from "effect/Duration"
export { catchAll, catchAllCause, fork, forkDaemon, scopeWith } from "effect/Effect"
export type { RuntimeFiber as Fiber } from "effect/Fiber"
export { scoped as scopedLayer, unwrapScoped as unwrapLayer } from "effect/Layer"
export type { ParseError } from "effect/ParseResult"
export { intersect as whileBoth, union as whileEither } from "effect/Schedule"
export type { Schema } from "effect/Schema"
export { type CloseableScope, extend as inScope } from "effect/Scope"
export { catchAll as catchStream, execute as streamOfNothing } from "effect/Stream"

export type { Puller, ScheduleDriver as Driver } from "../portable.js"
export { parking, uninterruptibleMask } from "./shortcuts.js"

export type Runtime<R> = Portable.Runtime<Runtimes.Runtime<R>>
export type Key<A> = Context.Tag<A, A>
export type Decodable<A, R> = Schema<A, Schema.Encoded<Schema.Any>, R>
export type Encodable<A, R> = Decodable<A, R>
export type Counter = Metric.Metric.Counter<number>

// Waiting

/** What a fiber that is `parking` keeps for `wake`. Left alone, it would go on in the async context of its waker. */
export const parkedContext: () => AsyncContext | undefined = currentAsyncContext

/** Resumes a fiber that is `parking`, once the caller's stack has unwound. */
export const wake = <A, E>(
  resume: Portable.Resume<A, E>,
  next: Effect.Effect<A, E>,
  context: AsyncContext | undefined
): void => (context === undefined ? resume(next) : context.runInAsyncScope(resume, undefined, next))

/** Waits for a callback. `register` may give what to do if the wait is interrupted. */
export const callback = <A, E = never>(
  register: (resume: Portable.Resume<A, E>) => void | Effect.Effect<void>
): Effect.Effect<A, E> =>
  Effect.async<A, E>((resume) => {
    const context = currentAsyncContext()
    return register((result) => wake(resume, result, context))
  })

/** Goes around a wait that another caller's fiber may end, as on a Deferred, a Latch, a Semaphore or a Fiber. */
export const keepingAsyncContext = <A, E, R>(wait: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.suspend(() => {
    const context = currentAsyncContext()
    // A fiber that is resumed before it has stopped stays where it is.
    const comeBack = Effect.async<void>((resume) => soon(() => wake(resume, Effect.void, context)))
    return Effect.ensuring(wait, comeBack)
  })

/** `Effect.onInterrupt` for hot paths, without the option objects that V8 soon allocates in the old generation. */
export const onInterrupt = <A, E, R>(effect: Effect.Effect<A, E, R>, cleanUp: () => void): Effect.Effect<A, E, R> =>
  uninterruptibleMask((restore) =>
    Effect.catchAllCause(restore(effect), (cause) => {
      if (Cause.isInterrupted(cause)) cleanUp()
      return Effect.failCause(cause)
    })
  )

/** The same for `Effect.ensuring`. */
export const onEnd = <A, E, R>(effect: Effect.Effect<A, E, R>, cleanUp: () => void): Effect.Effect<A, E, R> =>
  uninterruptibleMask((restore) =>
    Effect.matchCauseEffect(restore(effect), {
      onFailure: (cause) => {
        cleanUp()
        return Effect.failCause(cause)
      },
      onSuccess: (value) => {
        cleanUp()
        return Effect.succeed(value)
      }
    })
  )

/** Goes on once the caller's stack has unwound. */
export const yieldNow: Effect.Effect<void> = Effect.yieldNow()

/** False if the item was not taken, and needs `offer`. */
export const offerNow = <A>(queue: Queue.Enqueue<A>, item: A): boolean => queue.unsafeOffer(item)

/** Waits for room. It is interrupted if the queue is shut down. */
export const offer = <A>(queue: Queue.Enqueue<A>, item: A): Effect.Effect<unknown> => queue.offer(item)

export const makeMailbox = <A>(): Effect.Effect<Portable.Mailbox<A>> => Mailbox.make<A>()

/** The fibers that it forks take their turns even while a test runner fakes the timers. */
export const despiteFakeTimers = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> => effect

// Fibers and Scopes

/** The first argument of an `Effect.gen` whose body uses `this`. */
export const self = <A>(value: A): A => value

/** The id is good only for comparing. */
export const withFiberId: <A, E>(use: (id: unknown) => Effect.Effect<A, E>) => Effect.Effect<A, E> = Effect.fiberIdWith

export const currentFiber: Effect.Effect<RuntimeFiber<unknown, unknown>> = Effect.withFiberRuntime<
  RuntimeFiber<unknown, unknown>
>(Effect.succeed)

export const defectsOf = (cause: Cause.Cause<unknown>): Array<unknown> => [...Cause.defects(cause)]

/** Runs an effect in a child fiber that starts with no turn of the event loop. What it forks lives as long as the caller. */
export const forkInPlace = <A, E>(effect: Effect.Effect<A, E>): Effect.Effect<RuntimeFiber<A, E>> =>
  Effect.transplant((graft) => Effect.fork(Effect.interruptible(graft(effect))))

export const isRunning = (fiber: RuntimeFiber<unknown, unknown>): boolean => fiber.unsafePoll() === null

export const runtime = <R>(): Effect.Effect<Runtime<R>, never, R> =>
  Effect.map(Effect.runtime<R>(), (native) => ({ native, asyncContext: currentAsyncContext() }))

/** For work that no fiber asks for. It keeps the services and loggers, and drops the span and annotations of the moment. */
export const detached = <R>(runtime: Runtime<R>): Runtime<R> => {
  const { currentLogAnnotations, currentLogSpan, currentTracerSpanAnnotations, currentTracerSpanLinks } = FiberRef
  const refs = [currentLogAnnotations, currentLogSpan, currentTracerSpanAnnotations, currentTracerSpanLinks]
  let native = Runtimes.updateContext(runtime.native, Context.omit(ParentSpan)) as Runtimes.Runtime<R>
  for (const ref of refs) native = Runtimes.deleteFiberRef(native, ref as FiberRef.FiberRef<unknown>)
  return { ...runtime, native }
}

/** The fiber that is running now, for plain code that it has called. */
export const runningFiber = (): RuntimeFiber<unknown, unknown> | undefined => {
  const found = getCurrentFiber()
  return found._tag === "Some" ? found.value : undefined
}

/** A fiber's services as they are now, with the present async context. */
export const runtimeOf = (fiber: RuntimeFiber<unknown, unknown>): Runtime<never> => {
  const { currentContext: context } = fiber
  const native = Runtimes.make({ context, fiberRefs: fiber.getFiberRefs(), runtimeFlags: Runtimes.defaultRuntimeFlags })
  return { native, asyncContext: currentAsyncContext() }
}

export const interrupted: Exit.Exit<never> = Exit.interrupt(FiberId.none)

export const entriesOf = (context: Context.Context<never>): ReadonlyMap<string, unknown> => context.unsafeMap

export const contextFrom: (entries: Map<string, unknown>) => Context.Context<never> = Context.unsafeMake

/** `Effect.mapInputContext` for hot paths. It costs next to nothing if `change` gives what it was given. */
export const updateContext = <A, E>(
  effect: Effect.Effect<A, E>,
  change: (context: Context.Context<never>) => Context.Context<never>
): Effect.Effect<A, E> =>
  Effect.withFiberRuntime((fiber) => {
    const before = fiber.currentContext
    const after = change(before)
    if (after === before) return effect
    const restored = FiberRef.set(FiberRef.currentContext, before)
    return uninterruptibleMask((restore) =>
      Effect.matchCauseEffect(
        Effect.flatMap(FiberRef.set(FiberRef.currentContext, after), () => restore(effect)),
        {
          onFailure: (cause) => Effect.flatMap(restored, () => Effect.failCause(cause)),
          onSuccess: (value) => Effect.flatMap(restored, () => Effect.succeed(value))
        }
      )
    )
  })

export const contextOf = <R>({ native }: Runtime<R>): Context.Context<R> => native.context

const startedIn = new WeakMap<RuntimeFiber<unknown, unknown>, AsyncContext>()

/** Runs an effect at once, up to its first wait, in the present async context. It is always interruptible. */
export const runFork = <A, E, R>({ native }: Runtime<R>, effect: Effect.Effect<A, E, R>): RuntimeFiber<A, E> => {
  const context = currentAsyncContext()
  const fiber = Runtimes.runFork(Runtimes.enableRuntimeFlag(native, RuntimeFlags.Interruption), effect)
  if (isRunning(fiber)) startedIn.set(fiber, context)
  return fiber
}

/** Runs an effect that only what it waits for keeps alive. Roots are kept for ever, so its parent is a finished fiber. */
export const runOrphan = ({ native }: Runtime<never>, effect: Effect.Effect<unknown>): void => {
  const adopt = Effect.runSync(Effect.transplant(Effect.succeed))
  Runtimes.runFork(native, adopt(Effect.fork(effect)))
}

/** Interrupts a fiber. Its finalizers run once the caller's stack has unwound, in the async context of its `runFork`. */
export const interrupt = (fiber: RuntimeFiber<unknown, unknown>): void =>
  (startedIn.get(fiber) ?? currentAsyncContext()).runInAsyncScope(() => fiber.unsafeInterruptAsFork(FiberId.none))

export const forkScope = (parent: Scope.Scope): Effect.Effect<Scope.CloseableScope> =>
  Scope.fork(parent, ExecutionStrategy.sequential)

// Time

export const liveClock: Clock.Clock = Context.get(DefaultServices.liveServices, Clock.Clock)

export const nanosOf = (clock: Clock.Clock): bigint => clock.unsafeCurrentTimeNanos()

export const millisOf = (clock: Clock.Clock): number => clock.unsafeCurrentTimeMillis()

export const driver = <I>(schedule: Schedule.Schedule<unknown, I>): Effect.Effect<Portable.ScheduleDriver<I>> =>
  Schedule.driver(schedule)

export const modifyDelay = <I>(
  schedule: Schedule.Schedule<unknown, I>,
  change: (delay: Duration.Duration) => Effect.Effect<Duration.DurationInput>
): Schedule.Schedule<unknown, I> => Schedule.modifyDelayEffect(schedule, (_, delay) => change(delay))

// Streams

/** One plain Channel, which costs less for each Chunk than the Stream constructors that wrap one. */
export const streamFromPull = <A, E>(start: () => Portable.Puller<A, E>): Stream.Stream<A, E> =>
  Stream.fromChannel(
    Channel.suspend(() => {
      const { pull, release } = start()
      const loop: Channel.Channel<Chunk.Chunk<A>, unknown, E> = Channel.flatMap(Channel.fromEffect(pull), (items) => {
        if (items === undefined) return Channel.void
        return items.length === 0 ? loop : Channel.flatMap(Channel.write(Chunk.unsafeFromArray(items)), () => loop)
      })
      return release === undefined ? loop : Channel.ensuring(loop, Effect.sync(release))
    })
  )

/** For a `pull` that never gives an empty batch, and ends with `endOfPull`. On Effect 4 that spares each a step. */
export const streamFromBatches: typeof streamFromPull = streamFromPull

export const endOfPull = Effect.succeed(undefined) as Effect.Effect<never>

/** Maps each batch that arrives. If `failure` then gives an error, the Stream fails with it after that batch's items. */
export const mapBatches = <A, E, B, E2 = never>(
  stream: Stream.Stream<A, E>,
  map: (items: ReadonlyArray<A>) => ReadonlyArray<B>,
  failure?: () => E2 | undefined
): Stream.Stream<B, E | E2> => {
  const loop: Channel.Channel<Chunk.Chunk<B>, Chunk.Chunk<A>, E | E2, E> = Channel.readWithCause({
    onInput: (chunk: Chunk.Chunk<A>) => {
      const items = map(Chunk.toReadonlyArray(chunk))
      const error = failure?.()
      const next = error === undefined ? loop : Channel.fail(error)
      return items.length === 0 ? next : Channel.flatMap(Channel.write(Chunk.unsafeFromArray(items)), () => next)
    },
    onFailure: Channel.failCause,
    onDone: () => Channel.void
  })
  return Stream.pipeThroughChannel(stream, loop)
}

/** `Effect.map` for a function with no side effects. On Effect 4, it is applied at once to a result that is ready. */
export const mapNow: <A, E, R, B>(effect: Effect.Effect<A, E, R>, map: (value: A) => B) => Effect.Effect<B, E, R> =
  Effect.map

/** `Stream.mapEffect`. On Effect 4, the results that are ready at once, as most of a Schema's are, stay one batch. */
export const mapEach: <A, E, R, B, E2, R2>(
  stream: Stream.Stream<A, E, R>,
  map: (item: A) => Effect.Effect<B, E2, R2>
) => Stream.Stream<B, E | E2, R | R2> = Stream.mapEffect

/** Runs `after` once the consumer has dealt with a batch, and asks for the next. */
export const afterEachBatch = <A, E, R, E2, R2>(
  stream: Stream.Stream<A, E, R>,
  after: (items: ReadonlyArray<A>) => Effect.Effect<unknown, E2, R2>
): Stream.Stream<A, E | E2, R | R2> => {
  const loop: Channel.Channel<Chunk.Chunk<A>, Chunk.Chunk<A>, E | E2, E, void, unknown, R2> = Channel.readWithCause({
    onInput: (chunk: Chunk.Chunk<A>) =>
      Channel.flatMap(Channel.write(chunk), () =>
        Channel.flatMap(Channel.fromEffect(after(Chunk.toReadonlyArray(chunk))), () => loop)
      ),
    onFailure: Channel.failCause,
    onDone: () => Channel.void
  })
  return Stream.pipeThroughChannel(stream, loop)
}

export const isStream = (value: unknown): boolean => Predicate.hasProperty(value, Stream.StreamTypeId)

/** `Stream.runForEachChunk` without its Sink, which costs more for each Chunk than a write does. */
export const runForEachBatch = <A, E, R, E2>(
  stream: Stream.Stream<A, E, R>,
  use: (items: Iterable<A>) => Effect.Effect<unknown, E2>
): Effect.Effect<void, E | E2, R> =>
  Effect.scopedWith((scope) =>
    Effect.flatMap(Channel.toPullIn(Stream.toChannel(stream), scope), (pull) => {
      const loop: Effect.Effect<void, E | E2, R> = Effect.flatMap(pull, (next) =>
        next._tag === "Left" ? Effect.void : Effect.flatMap(use(Chunk.toReadonlyArray(next.right)), () => loop)
      )
      return loop
    })
  )

// Schemas and telemetry

/** The options of `Effect.useSpan`. A stack trace would show only our own code. */
export const clientSpan = (attributes: Record<string, unknown>): SpanOptions => ({
  kind: "client",
  attributes,
  captureStackTrace: false
})

/** Whether Effect's own HttpClient would make spans and send trace headers here. An exporter turns that off. */
export const isTracing = ({ native }: Runtime<never>): boolean =>
  FiberRefs.getOrDefault(native.fiberRefs, FiberRef.currentTracerEnabled)

/** Whether a span is left out of its trace, so that its children hang from its parent. */
export const isUnpropagated = (span: AnySpan): boolean => Context.get(span.context, DisablePropagation)

/** For a plain function that starts a fiber: the span is that of the fiber which is calling it now, or none. */
export const underPresentSpan = <A, E>(effect: Effect.Effect<A, E>): Effect.Effect<A, E> => {
  const caller = getCurrentFiber()
  const span = caller._tag === "Some" ? caller.value.currentSpan : undefined
  return span ? Effect.withParentSpan(effect, span) : Effect.mapInputContext(effect, Context.omit(ParentSpan)<never>)
}

/** Decodes a value that was parsed from JSON. */
export const decode = <A, I, R>(schema: Schema<A, I, R>, input: unknown): Effect.Effect<A, ParseResult.ParseError, R> =>
  Effect.mapError(ParseResult.decodeUnknown(schema)(input), ParseResult.parseError)

/** Encodes a value that is to be written as JSON. */
export const encode = <A, R>(schema: Encodable<A, R>, value: A): Effect.Effect<unknown, ParseResult.ParseError, R> =>
  Effect.mapError(ParseResult.encode(schema)(value), ParseResult.parseError)

/** The failure of input that never got as far as its Schema. */
export const parseError = <A, R>(schema: Decodable<A, R>, message: string): ParseResult.ParseError =>
  ParseResult.parseError(new ParseResult.Type(schema.ast, undefined, message))

/** Gives a function that updates a counter, with the labels that are in force now. */
export const counting: Effect.Effect<(counter: Counter, change: number) => void> = Effect.map(
  FiberRef.get(FiberRef.currentMetricLabels),
  (labels) => (counter, change) => counter.unsafeUpdate(change, labels)
)

/** Gives a function that updates one series, with a runtime's labels beside its own. */
export const series = (
  { native }: Runtime<never>,
  { name, description, boundaries }: Portable.MetricKind,
  own: Readonly<Record<string, string>>
): ((value: number) => void) => {
  const metric = boundaries
    ? Metric.histogram(name, MetricBoundaries.fromIterable(boundaries), description)
    : Metric.counter(name, { description })
  const inForce = FiberRefs.getOrDefault(native.fiberRefs, FiberRef.currentMetricLabels)
  const labels = [...inForce, ...Object.entries(own).map(([key, value]) => MetricLabel.make(key, value))]
  return (value) => metric.unsafeUpdate(value, labels)
}
