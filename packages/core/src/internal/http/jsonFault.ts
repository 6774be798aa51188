/** Says why a text is not JSON, without quoting it. Engines quote it, and often give no position. */

const SPACE = /[ \t\r\n]*/y
const SCALAR = /true|false|null|-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?/y
// biome-ignore lint/suspicious/noControlCharactersInRegex: a JSON string cannot hold these
const UNESCAPED = /[^"\\\x00-\x1f]*/y
const ESCAPE = /\\(["\\/bfnrt]|u[0-9a-fA-F]{4})/y

const HTML = /<(!doctype html|html|head|body|title|h1|script|div|p|br)\b/i

/** The index of the first character that cannot be there, or the length if the text stops short. */
const faultIn = (text: string): number => {
  let at = 0
  const skip = (pattern: RegExp): boolean => {
    pattern.lastIndex = at
    const found = pattern.test(text)
    if (found) at = pattern.lastIndex
    return found
  }
  const take = (character: string): boolean => skip(SPACE) && text[at] === character && ++at > 0
  const restOfString = (): boolean => {
    do skip(UNESCAPED)
    while (skip(ESCAPE))
    return text[at] === '"' && ++at > 0
  }
  const closers: Array<string> = []
  for (;;) {
    if (closers.at(-1) === "}" && !(take('"') && restOfString() && take(":"))) return at
    const closer = take("{") ? "}" : take("[") ? "]" : undefined
    if (closer === undefined) {
      if (!(take('"') ? restOfString() : skip(SCALAR))) return at
    } else if (!take(closer)) {
      closers.push(closer)
      continue
    }
    while (closers.length > 0 && take(closers[closers.length - 1])) closers.pop()
    if (closers.length === 0 ? skip(SPACE) : !take(",")) return at
  }
}

export const jsonFault = (text: string): string => {
  const start = text.trimStart().slice(0, 1024)
  if (start === "") return "it is empty"
  if (start[0] === "<") return HTML.test(start) ? "it is HTML" : "it is XML or HTML"
  const at = faultIn(text)
  if (at === text.length) return `it stops short, after ${at} characters`
  let line = 1
  let lineStart = 0
  for (let end = text.indexOf("\n"); end !== -1 && end < at; end = text.indexOf("\n", lineStart)) {
    line++
    lineStart = end + 1
  }
  return `it goes wrong at ${line === 1 ? "" : `line ${line}, `}column ${at - lineStart + 1} (position ${at})`
}
