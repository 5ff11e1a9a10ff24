// The limiter's part of the core's kernel.ts.
export { boundsOf, noBounds } from "./budget.js"
export { retryDelay } from "./backoff.js"
export { enclosingCalls } from "./nesting.js"
export { enclosingFlights } from "../singleFlight/flights.js"
