export { seeded } from "../../packages/testing/src/internal/seeded.js"
