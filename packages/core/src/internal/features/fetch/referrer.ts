/** The `referer` header that the options `referrer` and `referrerPolicy` stand for (Referrer Policy §8.3). */

const LONGEST = 4096

const isTrustworthy = ({ protocol, hostname }: URL): boolean =>
  protocol === "https:" || /^(127(\.\d+){3}|\[::1\]|(.+\.)?localhost)$/.test(hostname)

export const refererOf = ({ referrer, referrerPolicy }: Request, url: string): string | undefined => {
  if (!/^https?:/.test(referrer) || !URL.canParse(url)) return undefined
  const [from, to] = [new URL(referrer), new URL(url)]
  const origin = `${from.origin}/`
  const full = from.origin + from.pathname + from.search
  const whole = full.length > LONGEST ? origin : full
  const isSameOrigin = from.origin === to.origin
  const unlessDowngraded = (value: string): string | undefined =>
    isTrustworthy(from) && !isTrustworthy(to) ? undefined : value
  switch (referrerPolicy) {
    case "no-referrer":
      return undefined
    case "unsafe-url":
      return whole
    case "origin":
      return origin
    case "same-origin":
      return isSameOrigin ? whole : undefined
    case "origin-when-cross-origin":
      return isSameOrigin ? whole : origin
    case "no-referrer-when-downgrade":
      return unlessDowngraded(whole)
    case "strict-origin":
      return unlessDowngraded(origin)
    default:
      return isSameOrigin ? whole : unlessDowngraded(origin)
  }
}
