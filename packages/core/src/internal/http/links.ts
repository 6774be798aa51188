/** Reads the `link` header (RFC 8288). */
import { parse } from "content-type"

/** A target and its parameters. Either may hold a comma: the first anywhere, and the others in quotes. */
const LINK = /<([^<>]*)>((?:[^,"]+|"(?:[^"\\]+|\\.)*"?)*)/g

/** A parameter in quotes, other than `rel`. Its text may be anything. */
const QUOTED = /;\s*(?!rel\s*=)[\w*-]+\s*=\s*"(?:[^"\\]|\\.)*"/gi

/** Whether parameters that gave no `rel=next` were meant to, and lost it to a wrong quote or a missing comma. */
const hidesNext = (parameters: string): boolean =>
  parameters
    .replace(QUOTED, "")
    .split(";")
    .some((each) => /^\s*rel\s*=/i.test(each) && /[\s"'=,]next($|[\s"',])/i.test(each))

/**
 * The target of the link to the next page, undefined if there is none, and null if one is meant but cannot be read.
 *
 * The package http-link-header loses every link after a parameter with no value, such as `crossorigin`, or after a blank
 * before a comma. A listing would then end early and pass for whole.
 */
export const nextLinkIn = (header: string): string | undefined | null => {
  let isHidden = false
  for (const [, target, rest] of header.matchAll(LINK)) {
    // The parameters are spelt as those of a media type. With an anchor, the link is from some other resource.
    const { rel = "", anchor } = parse(rest).parameters
    if (!anchor && /(^|\s)next(\s|$)/i.test(rel)) return target.trim()
    isHidden ||= !anchor && hidesNext(rest)
  }
  return isHidden || /\bnext\b/i.test(header.replace(LINK, "")) ? null : undefined
}
