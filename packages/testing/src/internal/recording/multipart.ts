/** The parts of a multipart body, found by the delimiter that the body itself begins with. */

export interface Part {
  readonly name: string
  /** Its headers, with the blank line after them. */
  readonly head: string
  readonly content: string
}

/** Gives each part the content that `rewrite` returns. All else stays as it was. */
export const rewriteParts = (text: string, rewrite: (part: Part) => string): string => {
  const delimiter = /^--.+(?=\r\n)/m.exec(text)?.[0]
  if (delimiter === undefined) return text
  const rewritePart = (part: string): string => {
    const [, head, content, end = ""] = /^(.*?\r\n\r\n)(.*?)(\r\n)?$/s.exec(part) ?? []
    if (head === undefined) return part
    return head + rewrite({ name: /; *name="?([^";\r]*)/i.exec(head)?.[1] ?? "", head, content }) + end
  }
  return text.split(delimiter).map(rewritePart).join(delimiter)
}
