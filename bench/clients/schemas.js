// What both sides of a typed row decode.
import { Schema } from "effect"

export const Chunk = Schema.Struct({
  object: Schema.String,
  model: Schema.String,
  index: Schema.Number,
  delta: Schema.Struct({ content: Schema.String })
})

export const Call = Schema.Struct({ id: Schema.Number, text: Schema.String })
