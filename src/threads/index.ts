export * as Query from "./Query.js"
export * as Threads from "./Threads.js"
