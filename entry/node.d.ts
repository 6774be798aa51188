export * from "@effect-gun/node"
