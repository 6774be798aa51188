export * as Http2 from "./Http2.js"
