export * from "@effect-gun/core/testing"
