import { TimeoutError } from "../../../Errors.js"
import { detailOf, stackless } from "../../base/errors.js"

/** Words a call's timeout, with what most often explains it: unread bodies ahead of it, or a failure to connect. */
export const timeoutErrors =
  (label: string, limit: string, unprocessed: boolean, always?: "Deadline") =>
  (reason: TimeoutError["reason"], what: string, bodiesAhead = 0, cause?: Error): TimeoutError => {
    const last = cause === undefined ? "" : ` (the last attempt: ${detailOf(cause)})`
    const bodies = `${bodiesAhead} unread response ${bodiesAhead === 1 ? "body" : "bodies"}`
    const behind =
      bodiesAhead === 0 ? "" : `, behind ${bodies}: read each to its end or cancel it, or allow more connections`
    return stackless(
      () =>
        new TimeoutError({
          reason: always ?? reason,
          origin: label,
          detail: `${what} within ${limit}${last}${behind}`,
          unprocessed,
          cause
        })
    )
  }
