/** Every kind of `HttpBody` as a body of ours. */
import type { HttpBody } from "#effect/http"
import { RequestBody } from "../../client/request/body.js"
import { TEXT_TYPE, toBody } from "../../client/request/toBody.js"

/** Throws `Invalid`. */
export const bodyOf = (body: HttpBody): RequestBody | undefined => {
  switch (body._tag) {
    case "Empty":
      return undefined
    case "Uint8Array":
      return new RequestBody(body.body)
    case "Stream":
      // A file's Stream looks like any other, and one that can be read only once may hang if it is run again.
      return toBody(body.stream)
    case "FormData":
      return toBody(body.formData)
    case "Raw":
      return typeof body.body === "string" ? new RequestBody(body.body, TEXT_TYPE) : toBody(body.body)
  }
}
