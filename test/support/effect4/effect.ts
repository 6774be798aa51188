/**
 * Effect 4 under the names and shapes of Effect 3, so that one test runs on both. When a test uses a name that is
 * missing, add it here. The sources never see this module.
 */
import * as E from "effect4"
import { TestClock as Clock4 } from "effect4/testing"
import { roots, schedulerOf, supervised, withScheduler } from "./fibers.js"

export * from "effect4"

const { dual } = E.Function
const Fx = E.Effect

// On Effect 3 these are Effects. The sources are type-checked against Effect 4, so they cannot come to rely on this.
const AS_EFFECT = Symbol("asEffect")
const yieldable = (prototype, asEffect, members = {}) =>
  Object.assign(prototype, members, {
    [AS_EFFECT]: asEffect,
    [Symbol.iterator]() {
      return asEffect(this)[Symbol.iterator]()
    }
  })
const teach = (sample, asEffect, members?) => yieldable(Object.getPrototypeOf(sample), asEffect, members)
const calling = (method, otherwise?) =>
  function () {
    return this[method]() ?? otherwise
  }

teach(Fx.runFork(Fx.void), E.Fiber.join, {
  unsafePoll: calling("pollUnsafe", null),
  unsafeInterruptAsFork() {
    queueMicrotask(() => this.interruptUnsafe())
  }
})
teach(E.Ref.makeUnsafe(0), E.Ref.get)
teach(E.Deferred.makeUnsafe(), E.Deferred.await)
teach(E.Latch.makeUnsafe(), (latch) => latch.await, {
  unsafeOpen: calling("openUnsafe"),
  unsafeClose: calling("closeUnsafe")
})

const sizeOf = (queue) => E.Queue.sizeUnsafe(queue) + (queue.state.offers?.size ?? 0)
teach(Fx.runSync(E.Queue.unbounded()), E.Queue.take, {
  unsafeSize() {
    return this.state._tag === "Done" ? E.Option.none() : E.Option.some(sizeOf(this))
  }
})

const toEffect = (value) => {
  if (E.Option.isOption(value)) return Fx.fromOption(value)
  return value?.[AS_EFFECT]?.(value) ?? (Fx.isEffect(value) ? value : Fx.succeed(value))
}
const stepOf = (next) => (value) => toEffect(typeof next === "function" && !Fx.isEffect(next) ? next(value) : next)

const side = yieldable({}, (it) => (it._tag === "Left" ? Fx.fail(it.left) : Fx.succeed(it.right)))
const left = (value) => Object.assign(Object.create(side), { _tag: "Left", left: value })
const right = (value) => Object.assign(Object.create(side), { _tag: "Right", right: value })

export const Either = {
  left,
  right,
  isLeft: (it) => it._tag === "Left",
  isRight: (it) => it._tag === "Right",
  flip: (it) => (it._tag === "Left" ? right(it.left) : left(it.right)),
  merge: (it) => (it._tag === "Left" ? it.left : it.right),
  getLeft: (it) => (it._tag === "Left" ? E.Option.some(it.left) : E.Option.none()),
  getRight: (it) => (it._tag === "Right" ? E.Option.some(it.right) : E.Option.none()),
  getOrUndefined: (it) => it.right
}

const clockOf = (clock) => ({
  ...clock,
  sleep: clock.sleep,
  currentTimeMillisUnsafe: () => (clock.unsafeCurrentTimeMillis ?? clock.currentTimeMillisUnsafe)(),
  currentTimeNanosUnsafe: clock.unsafeCurrentTimeNanos,
  monotonicTimeNanosUnsafe: clock.unsafeCurrentTimeNanos,
  monotonicTimeNanos: clock.currentTimeNanos
})

const microtask = Fx.callback((resume) => queueMicrotask(() => resume(Fx.void)))

export const Effect = {
  ...Fx,
  andThen: dual(2, (self, next) => Fx.flatMap(toEffect(self), stepOf(next))),
  async: (register) => Fx.callback((resume) => register((result) => queueMicrotask(() => resume(result)))),
  catchAll: Fx.catch,
  catchAllCause: Fx.catchCause,
  catchAllDefect: Fx.catchDefect,
  clock: Fx.clockWith(Fx.succeed),
  console: E.Console.consoleWith(Fx.succeed),
  dieMessage: (message) => Fx.die(new Error(message)),
  either: (self) => Fx.match(toEffect(self), { onFailure: left, onSuccess: right }),
  flatten: (self) => Fx.flatMap(self, toEffect),
  fork: (self) => Fx.forkChild(Fx.andThen(microtask, self), { startImmediately: true }),
  forkDaemon: Fx.forkDetach,
  locally: dual(3, Fx.provideService),
  makeLatch: E.Latch.make,
  makeSemaphore: E.Semaphore.make,
  repeatN: dual(2, (self, times) => Fx.repeat(self, { times })),
  runFork: (self, options) => Fx.runFork(self, options?.scheduler && { scheduler: schedulerOf(options.scheduler) }),
  runtime: Fx.context,
  supervised: dual(2, supervised),
  tagMetrics: dual(3, (self, key, value) =>
    Fx.provideService(self, E.Metric.CurrentMetricAttributes, { [key]: value })
  ),
  tap: dual(2, (self, next) => Fx.tap(self, stepOf(next))),
  tryMapPromise: dual(2, (self, options) =>
    Fx.flatMap(self, (value) => Fx.tryPromise({ try: () => options.try(value), catch: options.catch }))
  ),
  unsafeMakeLatch: E.Latch.makeUnsafe,
  withClock: dual(2, (self, clock) => Fx.provideService(self, E.Clock.Clock, clockOf(clock))),
  withConfigProvider: dual(2, (self, provider) => Fx.provideService(self, E.ConfigProvider.ConfigProvider, provider)),
  withConsole: dual(2, (self, console) =>
    Fx.provideService(self, E.Console.Console, { ...console, log: (...lines) => Fx.runSync(console.log(...lines)) })
  ),
  withRandom: dual(2, E.Random.withSeed),
  withScheduler: dual(2, withScheduler),
  yieldNow: () => Fx.yieldNow,
  zipLeft: dual(2, (self, that) => Fx.tap(toEffect(self), toEffect(that))),
  zipRight: dual(2, (self, that) => Fx.andThen(toEffect(self), toEffect(that)))
}

const untilNone = (pull) =>
  Fx.catch(pull, (error) => E.Option.match(error, { onNone: () => E.Cause.done(), onSome: Fx.fail }))

export const Stream = {
  ...E.Stream,
  catchAll: E.Stream.catch,
  either: (self) => E.Stream.catch(E.Stream.map(self, right), (error) => E.Stream.succeed(left(error))),
  execute: E.Stream.fromEffectDrain,
  fromPull: (start) => E.Stream.fromPull(Fx.map(start, untilNone)),
  range: (from, to, size = 4096) => E.Stream.range(from, to, size),
  repeatEffect: E.Stream.fromEffectRepeat,
  repeatEffectOption: (pull) => E.Stream.fromEffectRepeat(untilNone(pull)),
  repeatValue: (value) => E.Stream.forever(E.Stream.succeed(value)),
  runFold: dual(3, (self, zero, add) => E.Stream.runFold(self, () => zero, add)),
  toPull: (self) =>
    Fx.map(E.Stream.toPull(self), (pull) =>
      Fx.mapError(pull, (error) => (E.Cause.isDone(error) ? E.Option.none() : E.Option.some(error)))
    )
}

// Where Effect 3 gives a Chunk, Effect 4 gives an array.
export const Chunk = {
  size: (items) => items.length,
  toArray: (items) => [...items],
  toReadonlyArray: (items) => [...items],
  filterMap: (items, choose) => items.flatMap((item) => E.Option.toArray(choose(item)))
}

export const Cause = {
  ...E.Cause,
  failures: (cause) => cause.reasons.filter(E.Cause.isFailReason).map(({ error }) => error),
  isDie: E.Cause.hasDies,
  isInterruptedOnly: E.Cause.hasInterruptsOnly
}

export const Fiber = {
  ...E.Fiber,
  interrupt: (fiber) => Fx.andThen(E.Fiber.interrupt(fiber), E.Fiber.await(fiber)),
  poll: (fiber) => Fx.sync(() => E.Option.fromNullishOr(fiber.pollUnsafe())),
  roots: Fx.sync(() => [...roots]),
  unsafeRoots: () => [...roots]
}

export const Schedule = {
  ...E.Schedule,
  intersect: dual(2, (one, other) => E.Schedule.max([one, other])),
  recurWhile: (test) => E.Schedule.while(E.Schedule.forever, ({ input }) => test(input)),
  stop: E.Schedule.recurs(0),
  // Effect 4's `tap` skips the input at which a Schedule stops.
  tapInput: dual(2, (self, use) =>
    E.Schedule.fromStep(
      Fx.map(E.Schedule.toStep(self), (step) => (now, input) => Fx.andThen(use(input), step(now, input)))
    )
  )
}

export const TestClock = {
  ...Clock4,
  testClock: () =>
    Clock4.testClockWith((clock) =>
      Fx.succeed({ sleep: clock.sleep, unsafeCurrentTimeMillis: clock.currentTimeMillisUnsafe })
    )
}

export const Layer = {
  ...E.Layer,
  setTracer: (tracer) => E.Layer.succeed(E.Tracer.Tracer, tracer),
  unwrapEffect: E.Layer.unwrap
}

export const ConfigProvider = { fromMap: (map) => E.ConfigProvider.fromEnv({ env: Object.fromEntries(map) }) }
export const Context = { ...E.Context, GenericTag: (key) => E.Context.Service(key) }
export const Deferred = { ...E.Deferred, unsafeDone: E.Deferred.doneUnsafe }
export const Exit = { ...E.Exit, isInterrupted: E.Exit.hasInterrupts }
export const FiberRef = { currentLoggers: E.Logger.CurrentLoggers }
export const HashSet = { make: (...items) => new Set(items) }
export const FiberId = { none: undefined }
export const Logger = {
  ...E.Logger,
  stringLogger: E.Logger.formatSimple,
  logfmtLogger: E.Logger.formatLogFmt,
  jsonLogger: E.Logger.formatJson,
  structuredLogger: E.Logger.formatStructured,
  replace: (_, logger) => E.Logger.layer([logger])
}
export const Metric = { ...E.Metric, tagged: (metric, key, value) => E.Metric.withAttributes(metric, { [key]: value }) }
export const Queue = {
  ...E.Queue,
  capacity: (queue) => queue.capacity,
  size: (queue) => Fx.sync(() => sizeOf(queue)),
  takeAll: E.Queue.clear
}
export const Random = { ...E.Random, make: (seed) => seed }
export const Redacted = { ...E.Redacted, unsafeWipe: E.Redacted.wipeUnsafe }
export const Runtime = { runFork: (context, self) => Fx.runForkWith(context)(self) }
export const Scope = { ...E.Scope, extend: E.Scope.provide }
export const Supervisor = { AbstractSupervisor: class {} }
export const Tracer = { ...E.Tracer, make: ({ span }) => E.Tracer.make({ span }) }
