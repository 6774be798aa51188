/** The peer's bytes cannot be a response, or pass the size limit. The connection cannot be used after either. */
export class ParseError extends Error {
  constructor(
    message: string,
    readonly reason: "Protocol" | "Limit" = "Protocol"
  ) {
    super(message)
  }
}
