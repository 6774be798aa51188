export * from "@effect-gun/core"
