/** Every kind of `HttpBody` as a body of ours. */
import type { HttpBody } from "#effect/http"
import { type Content, type Converted, fromFormData, toContent } from "../../request/content.js"

const NO_CONTENT: Content = { body: undefined }

export const contentOf = (body: HttpBody): Converted => {
  switch (body._tag) {
    case "Empty":
      return NO_CONTENT
    case "Uint8Array":
      return { body: body.body }
    case "Stream":
      // A file's Stream looks like any other, and one that can be read only once may hang if it is run again.
      return { body: body.stream }
    case "FormData":
      return fromFormData(body.formData)
    case "Raw":
      return toContent(body.body)
  }
}
