/** effect/http and effect/socket under the names of @effect/platform. */
import { HttpBody as Body, Headers as Fields } from "effect4/http"

export * from "effect4/http"
export * as Socket from "effect4/socket/Socket"

export const Headers = { ...Fields, currentRedactedNames: Fields.CurrentRedactedNames }

export const HttpBody = {
  ...Body,
  fileWeb: (file) => Body.raw(file, { contentType: file.type || undefined, contentLength: file.size }),
  unsafeJson: Body.jsonUnsafe
}
