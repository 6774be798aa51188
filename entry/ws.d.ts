export * from "@effect-gun/ws"
