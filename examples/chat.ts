/** Prints a model's answer as it is written. The first token may take a minute. */
import { Console, Effect, Schema } from "effect"
import { Pool, Sse } from "effect-gun"

const Delta = Schema.Struct({ text: Schema.String })

export const main = (baseUrl: string, prompt: string) =>
  Effect.gen(function* () {
    // Some servers think before they send the headers, which `timeout` covers. Others send the headers at once and
    // then think, which `eventTimeout` covers. Neither limits the length of the whole answer.
    const model = yield* Pool.make({ baseUrl, timeout: "2 minutes" })
    const response = yield* model.post("/chat", { json: { prompt, stream: true } })

    // A refusal, such as a 429, fails as Rejected, with the server's explanation in `body`.
    const options = { schema: Delta, until: "[DONE]", eventTimeout: "2 minutes" } as const
    yield* Sse.forEach(response, ({ data }) => Console.log(data.text), options)
  }).pipe(Effect.scoped)
