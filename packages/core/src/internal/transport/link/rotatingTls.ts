/** The option `tls` as an Effect, which runs for each new connection. */

import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Tracer from "effect/Tracer"
import { ConnectionError } from "../../../Errors.js"
import type { TlsOptions } from "../../../Socket.js"
import { checkOptions, detailOf } from "../../base/errors.js"
import { readLatestTls, type TlsEffect } from "./tlsSettings.js"

// A file that is being replaced may be missing or half written, so these have a reason that is tried again.
const passing = (origin: string | undefined, detail: string, cause: unknown): ConnectionError =>
  new ConnectionError({ reason: "Tls", option: "tls", origin, detail, unprocessed: true, cause })

/** Runs `source` under `span`, and then `connect` with its value. */
export const withLatestTls = <A, R>(
  label: string,
  source: TlsEffect,
  span: Tracer.AnySpan | undefined,
  connect: (tls: TlsOptions) => Effect.Effect<A, ConnectionError, R>
): Effect.Effect<A, ConnectionError, R> =>
  Effect.flatMap(Effect.exit(span === undefined ? source : Effect.withParentSpan(source, span)), (exit) => {
    if (Exit.isFailure(exit)) {
      // The user's error is not quoted, since it may hold a key.
      return Effect.fail(passing(label, "the Effect of the option tls failed", Cause.squash(exit.cause)))
    }
    return Effect.flatMap(
      checkOptions(() => readLatestTls(source, exit.value)),
      (tls) =>
        Effect.mapError(connect(tls), (error) =>
          error.reason === "InvalidOptions" && error.option === "tls"
            ? passing(error.origin, detailOf(error), error.cause)
            : error
        )
    )
  })
