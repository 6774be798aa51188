/** The request API, over whatever finds the route for a target: a connection, or a pool. */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import * as Compat from "#effect"
import { awaitCallback } from "#effect"
import type { RequestError, StreamError } from "../../Errors.js"
import type {
  Exchange,
  Requester,
  RequestOptions,
  Response,
  ResponseOptions,
  StartOptions,
  Verb
} from "../../Exchange.js"
import { Call, type Limits, type Route } from "../call/call.js"
import { acceptEncoding } from "../call/contentDecoder.js"
import { Upload } from "../call/upload.js"
import { withRequestSpan } from "../link/connectSpan.js"
import type { Env } from "../link/env.js"
import { copy } from "../message/bytes.js"
import { withCookies } from "../message/cookies.js"
import { fieldValue, toFields } from "../message/fields.js"
import { Invalid, invalidRequest } from "../message/invalid.js"
import * as Read from "../message/optionReaders.js"
import {
  announcesBody,
  buildRequest,
  checkMethod,
  encodeTarget,
  type OpenBody,
  toBytes
} from "../message/wireRequest.js"
import { park } from "../wait.js"
import { BodySource, knownSizes } from "./bodySource.js"
import { CallExchange } from "./exchange.js"
import { hasHead, readHead } from "./response.js"

export interface Destination {
  readonly route: Route
  readonly path: string
  /** From the user and password in a URL. */
  readonly authorization: string | undefined
}

export interface Router<Target> {
  readonly env: Env
  /** Throws `Invalid`. */
  resolve(target: Target): Destination
}

const NO_OPTIONS: RequestOptions = {}
const COMMON_OPTIONS = ["headers", "body", "timeout", "streamTimeout", "maxBodySize", "decompress"]
const VERB_OPTIONS = new Set([...COMMON_OPTIONS, "trailers"])
const optionsFor = (where: string): Readonly<Record<"request" | "start", ReadonlySet<string>>> => ({
  request: new Set(["method", where, ...VERB_OPTIONS]),
  start: new Set(["method", where, ...COMMON_OPTIONS, "replyTo"])
})
const OPTIONS = { path: optionsFor("path"), url: optionsFor("url") }
const UNSIZED: OpenBody = { size: undefined }

export const isStream = (body: unknown): body is Stream.Stream<string | Uint8Array, unknown, unknown> =>
  Compat.isStream(body)

const limitsOf = (env: Env, { timeout, streamTimeout, maxBodySize, decompress }: ResponseOptions): Limits => {
  const base = env.settings
  if ((timeout ?? streamTimeout ?? maxBodySize ?? decompress) === undefined) return base
  if (decompress === true) env.requireZlib()
  return {
    timeout: Read.millis(base.timeout)(timeout, "timeout"),
    streamTimeout: Read.millis(base.streamTimeout)(streamTimeout, "streamTimeout"),
    maxBodySize: Read.integer(base.maxBodySize, 0)(maxBodySize, "maxBodySize"),
    decompress: Read.boolean(base.decompress)(decompress, "decompress")
  }
}

/** How the body comes: in `options.body` if at all, piece by piece if a header or the method says so, or as given. */
type Supply = "whole" | "announced" | OpenBody

/** Checks a request and makes its call, which is not yet dispatched. */
export const prepare = <Target>(
  router: Router<Target>,
  givenMethod: string,
  target: Target,
  options: RequestOptions<unknown, unknown>,
  supply: Supply,
  upgrade?: string
): Call | StreamError => {
  let label: string | undefined
  try {
    const { route, path, authorization } = router.resolve(target)
    label = route.origin.label
    const method = checkMethod(givenMethod)
    const limits = limitsOf(route.env, options)
    const fields = toFields(options.headers)
    if (authorization !== undefined && fieldValue(fields, "authorization") === undefined) {
      fields.push("authorization", authorization)
    }
    if (limits.decompress && fieldValue(fields, "accept-encoding") === undefined) {
      // A range of a compressed body cannot be decoded by itself.
      const whole = fieldValue(fields, "range") === undefined
      fields.push("accept-encoding", whole ? acceptEncoding(route.env.zlib) : "identity")
    }

    let body: Uint8Array | OpenBody | undefined
    if (typeof supply === "object") body = supply
    else if (options.body !== undefined && options.body !== null) body = toBytes(options.body)
    else if (supply === "announced" && announcesBody(method, fields)) body = UNSIZED
    // HTTP/1.1 carries trailers only in chunked framing, and the version may not be known yet.
    if (options.trailers !== undefined && fieldValue(fields, "content-length") !== undefined) {
      throw new Invalid("trailers cannot be sent beside a content-length")
    }
    if (body !== undefined && method === "CONNECT") throw new Invalid("CONNECT takes no body")

    const request = buildRequest(route.origin, method, path, fields, body, upgrade)
    const jar = route.env.settings.cookies
    const call = new Call(route, jar === undefined ? request : withCookies(jar, request), limits)
    if (request.streamed) call.upload = new Upload(call, body instanceof Uint8Array ? body : undefined)
    return call
  } catch (error) {
    return invalidRequest(label, error)
  }
}

/** Dispatches a call and waits for its head. This is the one `Effect.async` that a request costs. */
export const awaitHead = <A, E>(
  make: () => Call | StreamError,
  then: (call: Call) => Effect.Effect<A, E>
): Effect.Effect<A, E | RequestError> =>
  awaitCallback<A, E | RequestError>((resume) => {
    const call = make()
    if (!(call instanceof Call)) return void resume(Effect.fail(call))
    call.route.dispatch(call)
    return call.error === undefined ? park(call, hasHead, "timeout", resume, then) : void resume(then(call))
  })

const sendStreamed = <Target, E, R>(
  router: Router<Target>,
  method: string,
  target: Target,
  options: RequestOptions<E, R>,
  runtime: Compat.Runtime<R>
): Effect.Effect<Response, RequestError | E> => {
  const { body = "", trailers } = options
  const stream = (isStream(body) ? body : Stream.succeed(body)) as Stream.Stream<string | Uint8Array, E, R>
  let source: BodySource<E, R> | undefined
  return awaitHead(
    () => {
      const size = trailers === undefined ? knownSizes.get(stream) : undefined
      const call = prepare(router, method, target, options, { size })
      if (call instanceof Call && call.upload !== undefined) {
        source = new BodySource(call, stream, trailers, runtime)
        call.upload.source = source
      }
      return call
    },
    (call): Effect.Effect<Response, RequestError | E> =>
      source?.failure === undefined || hasHead(call) ? readHead(call) : Effect.failCause(source.failure)
  )
}

export type Send<Target> = <E, R>(
  method: string,
  target: Target,
  options: RequestOptions<E, R>
) => Effect.Effect<Response, RequestError | E, R>

export const makeSend = <Target>(router: Router<Target>): Send<Target> => {
  const send: Send<Target> = <E, R>(method: string, target: Target, options: RequestOptions<E, R>) =>
    options.trailers !== undefined || (typeof options.body === "object" && isStream(options.body))
      ? Effect.flatMap(Compat.runtime<R>(), (runtime) => sendStreamed(router, method, target, options, runtime))
      : awaitHead(() => prepare(router, method, target, options, "whole"), readHead)
  if (!router.env.settings.telemetry.requestSpans) return send

  return (method, target, options) =>
    Effect.suspend(() => {
      const request = send(method, target, options)
      try {
        const { route, path } = router.resolve(target)
        const checked = checkMethod(method)
        return withRequestSpan(route.origin, checked, encodeTarget(checked, path), request)
      } catch {
        // The request fails on the same check, with its typed error.
        return request
      }
    })
}

const start = <Target>(
  router: Router<Target>,
  target: Target,
  request: { readonly method: string } & StartOptions
): Effect.Effect<Exchange, RequestError> => {
  // The caller goes on at once, and may use its memory again.
  const own = request.body instanceof Uint8Array ? { ...request, body: copy(request.body) } : request
  const call = prepare(router, request.method, target, own, "announced")
  if (!(call instanceof Call)) return Effect.fail(call)
  const exchange = new CallExchange(call, request.replyTo)
  call.route.dispatch(call)
  if (call.error === undefined) return Effect.succeed(exchange)
  // The caller gets this failure, so a replyTo queue does not.
  exchange.abandon()
  return Effect.fail(call.error)
}

/** Its members are getters, so that each works when detached, and an idle connection holds no closure for it. */
export abstract class BaseRequester<Target, Where> implements Requester<Target, Where> {
  readonly #router: Router<Target>
  readonly #send: Send<Target>

  constructor(router: Router<Target>, send: Send<Target> = makeSend(router)) {
    this.#router = router
    this.#send = send
  }

  protected abstract targetOf(where: Where): Target

  get get(): Verb<Target> {
    return this.#verb("GET")
  }

  get head(): Verb<Target> {
    return this.#verb("HEAD")
  }

  get options(): Verb<Target> {
    return this.#verb("OPTIONS")
  }

  get delete(): Verb<Target> {
    return this.#verb("DELETE")
  }

  get post(): Verb<Target> {
    return this.#verb("POST")
  }

  get put(): Verb<Target> {
    return this.#verb("PUT")
  }

  get patch(): Verb<Target> {
    return this.#verb("PATCH")
  }

  get request(): Requester<Target, Where>["request"] {
    return (request) =>
      this.#warn(this.#send(request.method, this.targetOf(request), request), request, this.#known(request).request)
  }

  get start(): Requester<Target, Where>["start"] {
    return (request) =>
      this.#warn(
        Effect.suspend(() => start(this.#router, this.targetOf(request), request)),
        request,
        this.#known(request).start
      )
  }

  #verb(method: string): Verb<Target> {
    return (target, options) =>
      options
        ? this.#warn(this.#send(method, target, options), options, VERB_OPTIONS)
        : this.#send(method, target, NO_OPTIONS)
  }

  #known(request: Where): (typeof OPTIONS)["url"] {
    return this.targetOf(request) === (request as { url?: unknown }).url ? OPTIONS.url : OPTIONS.path
  }

  #warn<A, E, R>(effect: Effect.Effect<A, E, R>, options: object, known: ReadonlySet<string>): Effect.Effect<A, E, R> {
    return this.#router.env.warnings.before(effect, options, known)
  }
}
