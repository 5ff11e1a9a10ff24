// A command line as a job, for `taskwright exec`. It is not among the package's exports.
export { dryRun } from "./executors/command/dryRun.js"
export { commandJob as job } from "./executors/command/job.js"
export { print, type PrintOptions } from "./executors/command/printer.js"
export { toTemplate as parse, type Syntax, type Template } from "./executors/command/template/template.js"
