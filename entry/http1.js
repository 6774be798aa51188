export * from "@effect-gun/http1"
