/**
 * What a request was given as `Redacted`. Its query and its body are never shown, but a server may send a value back:
 * in the path that it redirects to, in a header, or in a refusal. So whatever is shown of an exchange passes through here.
 */
import { REDACTED } from "./credentials.js"

/** Each value under the name of its parameter or field. One that is no string has the text "". */
export type Revealed = Array<readonly [name: string, text: string]>

export interface Secrets {
  readonly values: Revealed
  /** The request's first path, and how that is shown, if any of it is secret. */
  readonly path?: { readonly sent: string; readonly shown: string } | undefined
}

/** Finding them costs more than a request should, so it is done only when something is to be shown. */
export type FindSecrets = () => Secrets

/** The option by which an adapter gives them. */
export const SECRETS: unique symbol = Symbol("secrets")

export const secretsAmong = (values: Revealed, others?: FindSecrets): FindSecrets | undefined =>
  values.length === 0 ? others : () => ({ values: [...values, ...(others?.().values ?? [])], path: others?.().path })

/** A shorter value could be any word, so it is not looked for in other text. */
export const SHORTEST_SECRET = 6

/** The parts of a request that say what is secret. Only one that was sent has fields. */
export interface Secretive {
  readonly path: string
  readonly secrets?: FindSecrets | undefined
  readonly fields?: ReadonlyArray<string> & { readonly redacted?: ReadonlyArray<string> }
}

export const secretSegments = ({ path }: Secrets): Array<string> => {
  const shown = path?.shown.split("/")
  return path?.sent.split("/").filter((segment) => !shown?.includes(segment)) ?? []
}

/** A header's credential, without a scheme such as `Bearer`. */
const headerSecrets = ({ fields = [] }: Secretive): Array<string> =>
  fields
    .filter(
      (_, at) => at % 2 === 1 && (fields[at - 1] === "authorization" || fields.redacted?.includes(fields[at - 1]))
    )
    .map((value) => value.replace(/^\w+ +(?=\S+$)/, ""))

/** Keeps the secrets of fields that a request's head does not have: its trailers, or the headers before a redirect. */
export const secretsAfter =
  (sent: Secretive): FindSecrets =>
  () => {
    const { values = [], path } = sent.secrets?.() ?? {}
    const texts = headerSecrets(sent).filter((text) => text.length >= SHORTEST_SECRET)
    return { values: [...values, ...texts.map((text) => ["", text] as const)], path }
  }

const spellingsOf = (text: string): Array<string> => {
  const inForm = new URLSearchParams({ "": text }).toString().slice(1)
  return [text, JSON.stringify(text).slice(1, -1), inForm, inForm.replaceAll("+", "%20")]
}

/** Text from the server, or about its answer, without the secrets of the request. */
export const withoutSecrets = (request: Secretive, text: string, mark = REDACTED): string => {
  const inHeaders = headerSecrets(request)
  if (request.secrets === undefined && inHeaders.length === 0) return text
  const secrets = request.secrets?.() ?? { values: [] }
  const { values, path } = secrets
  return [...values.map((value) => value[1]), ...secretSegments(secrets), ...inHeaders]
    .filter((secret) => secret.length >= SHORTEST_SECRET)
    .flatMap(spellingsOf)
    .reduce((rest, secret) => rest.replaceAll(secret, mark), path ? text.split(path.sent).join(path.shown) : text)
}

/** A path that is safe to log: queries often hold tokens. */
export const withoutQuery = (path: string): string => {
  const at = path.indexOf("?")
  return at === -1 ? path : path.slice(0, at)
}

/** The path for an error, a log or a span. As in Effect, a secret path that has been changed is hidden altogether. */
export const shownPath = (request: Secretive): string => {
  const bare = withoutQuery(request.path)
  if (request.secrets === undefined) return bare
  const { values, path } = request.secrets()
  if (path !== undefined) return bare === path.sent ? path.shown : "/REDACTED"
  return values.length === 0 ? bare : withoutSecrets(request, bare, "REDACTED")
}
