export * as Http1 from "./Http1.js"
