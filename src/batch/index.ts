export * as Input from "./Input.js"
export * as Job from "./Job.js"
export { BatchError, JournalError } from "./internal/errors.js"
