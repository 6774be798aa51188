const HTML = /<(!doctype html|html|head|body|title|h1|script|div|p|br)\b/i

/** The engine's words for a syntax error, without the excerpt that it quotes, which may hold a credential. */
export const withoutExcerpt = (error: unknown): SyntaxError =>
  new SyntaxError((error as Error).message.replace(/(, )?(\.\.\.)?".*/s, "") || "Not JSON")

/** Says why a text is not JSON, without quoting it. `error` is what `JSON.parse` threw. */
export const jsonFault = (text: string, error: unknown): string => {
  const start = text.trimStart().slice(0, 1024)
  if (start === "") return "it is empty"
  if (start[0] === "<") return HTML.test(start) ? "it is HTML" : "it is XML or HTML"
  return withoutExcerpt(error).message
}
