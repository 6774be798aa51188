/**
 * Finds values by their names in text of any format, with no parser for any: XML, HTML, YAML, TOML, INI, GraphQL and
 * source code all put a value after its name. A table puts it below.
 */
import { REDACTED } from "@effect-gun/core/protocol"
import { IN_MARKUP, IN_URL, markFor } from "./marks.js"

export interface NamedValue {
  readonly name: string
  readonly value: string
  /** What can stand in its place without breaking the text. */
  readonly mark: string
  /** Whether only the end of its line delimits it, so that it could be prose. */
  readonly isLine?: boolean
  readonly isQuoted?: boolean
}

export interface Rewriter {
  wants(name: string): boolean
  rewrite(found: NamedValue): string
}

/** In `name: password, value: x`, the first value is the name of the second. */
export const LABEL = /^(name|key)$/i
export const LABELLED = /^(value|content|string)$/i

const TAG = /<[\w:.-]+(?:\s+[\w:.-]+(?:\s*=\s*(?:"[^"]*"|'[^']*'|[^\s"'<>]+))?)+/g
const TAG_LABEL = /^(name|key|id|type|property)$/i
const ATTRIBUTE = /(?<=\s)([\w:.-]+)\s*=\s*(["']?)((?<=")[^"]*|(?<=')[^']*|\S+)/g
const ELEMENT =
  /(<(?:[\w.-]+:)?([\w.-]+)(?:\s[^<>]*)?(?<!\/)>\s*(?!\s))(?:(<!\[CDATA\[)(.*?)(?=\]\]>|$)|([^<]*)(?=<\/|$))/gs

const QUOTE = /\\?["'`]|&quot;/.source
const ASSIGNMENT = new RegExp(`(?<![\\w.$%-]|xmlns:)([\\w.-]+)(?:${QUOTE})?\\]?[ \\t]*(?:=>|:=?|=(?!=))[ \\t]*`, "g")
const NAME = new RegExp(`(?:${QUOTE})?([\\w.-]+)`, "y")
const STARTS_LINE = /(?<=^[ \t]*(?:- +|export +)?)/my

/** The value is the last group of each. A quote before a comma ends a string, as in `"Password:",`. */
const QUOTED = [/("""|''')(.*?)(?=\1|$)/sy, new RegExp(`(${QUOTE})(?![,}\\]])(.*?)(?=(?<!\\\\)\\1|$)`, "my")]
const YAML_BLOCK = /[|>][+-]?\r?\n( +)(.*(?:\r?\n\1.*)*)/y
const REST_OF_LINE = /(?<=[ \t=])([^\s{[].*)/y
const PARAMETER = /(?<==)([^\s;&,"'<>{[\\][^\s;&,"'<>\\]*)/y
/** Within a line, a word after a colon is prose unless it is long and has a digit. */
const TOKEN = /(?<=[ \t])(?=[\w.~+/=-]*\d)([\w.~+/=-]{8,})/y

const matchAt = (pattern: RegExp, text: string, at: number): RegExpExecArray | null => {
  pattern.lastIndex = at
  return pattern.exec(text)
}

const inTags = (text: string, rewriter: Rewriter): string =>
  text.replace(TAG, (tag) => {
    const name = [...tag.matchAll(ATTRIBUTE)].find((it) => TAG_LABEL.test(it[1]) && rewriter.wants(it[3]))?.[3]
    if (name === undefined) return tag
    return tag.replace(ATTRIBUTE, (all, attribute, _, value) =>
      LABELLED.test(attribute)
        ? all.slice(0, all.length - value.length) + rewriter.rewrite({ name, value, mark: IN_MARKUP })
        : all
    )
  })

const inElements = (text: string, rewriter: Rewriter): string => {
  let label: string | undefined
  return text.replace(ELEMENT, (all, start, element, section = "", data, content) => {
    const value: string = data ?? content
    const name = (LABELLED.test(element) && label) || element
    label = LABEL.test(element) ? value : undefined
    return rewriter.wants(name) ? start + section + rewriter.rewrite({ name, value, mark: IN_MARKUP }) : all
  })
}

/** The value that follows a name and its sign, and where it ends. */
const valueAfter = (text: string, { 0: start, index }: RegExpExecArray) => {
  const isFirst = matchAt(STARTS_LINE, text, index) !== null
  for (const pattern of [...QUOTED, ...(isFirst ? [YAML_BLOCK, REST_OF_LINE] : [PARAMETER, TOKEN])]) {
    const value = matchAt(pattern, text, index + start.length)?.at(-1)
    if (value === undefined) continue
    const isLine = pattern === REST_OF_LINE && !start.includes("=")
    return { value, end: pattern.lastIndex, isLine, isQuoted: QUOTED.includes(pattern), inUrl: pattern === PARAMETER }
  }
  return undefined
}

const inAssignments = (text: string, rewriter: Rewriter): string => {
  const mark = markFor(text)
  let label: string | undefined
  let result = ""
  let done = 0
  for (const found of text.matchAll(ASSIGNMENT)) {
    if (found.index < done) continue
    const name = (LABELLED.test(found[1]) && label) || found[1]
    label = LABEL.test(found[1]) ? matchAt(NAME, text, found.index + found[0].length)?.[1] : undefined
    const after = rewriter.wants(name) ? valueAfter(text, found) : undefined
    if (after === undefined) continue
    const { value, end, isLine, isQuoted, inUrl } = after
    const rewritten = rewriter.rewrite({ name, value, isLine, isQuoted, mark: inUrl ? IN_URL : mark })
    if (rewritten === value) continue
    result += text.slice(done, end - value.length) + rewritten
    done = end
  }
  return result + text.slice(done)
}

export const rewriteValues = (text: string, rewriter: Rewriter): string =>
  /[:=<]/.test(text) ? inAssignments(inElements(inTags(text, rewriter), rewriter), rewriter) : text

/** In source code, a value with no quotes is more code. */
export const rewriteLiterals = (text: string, rewriter: Rewriter): string =>
  inAssignments(text, {
    wants: (name) => rewriter.wants(name),
    rewrite: (it) => (it.isQuoted ? rewriter.rewrite(it) : it.value)
  })

/** For CSV and its kin, whose first line names the columns. */
export const rewriteColumns = (text: string, rewriter: Rewriter): string => {
  const separator = /[,;\t]/.exec(text)?.[0] ?? ","
  const cells = new RegExp(`((?:"[^"]*")+|[^${separator}\\r\\n]*)(${separator}|\\r?\\n|\\r|$)`, "g")
  const names: Array<string> = []
  let [row, column] = [0, 0]
  return text.replace(cells, (all, cell: string, end: string) => {
    const value = cell.replace(/^"(.*)"$/s, "$1")
    if (row === 0) names.push(value.trim())
    const name = row === 0 ? undefined : names[column]
    if (end === separator) column++
    else [row, column] = [row + 1, 0]
    if (name === undefined || !rewriter.wants(name)) return all
    const rewritten = rewriter.rewrite({ name, value, mark: REDACTED })
    return rewritten === value ? all : rewritten + end
  })
}
