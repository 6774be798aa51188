/** What stands in for a credential. It is escaped where "<" would break the text around it. */
import { REDACTED } from "@effect-gun/core/protocol"

export const IN_URL = encodeURIComponent(REDACTED)
export const IN_MARKUP = "&lt;redacted&gt;"

export const markFor = (text: string): string => (/^\s*</.test(text) ? IN_MARKUP : REDACTED)

export const withPlainMarks = (text: string): string =>
  text.replaceAll(IN_URL, REDACTED).replaceAll(IN_MARKUP, REDACTED)

export const hasMark = (text: string): boolean => withPlainMarks(text).includes(REDACTED)
