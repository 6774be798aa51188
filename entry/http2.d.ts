export * from "@effect-gun/http2"
