export * as Links from "./Links.js"
