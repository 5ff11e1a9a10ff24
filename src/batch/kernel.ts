// What the command line may use of this folder beyond its public modules. Users cannot import it.
export { loadJob } from "./job/load.js"
export { findJournal } from "./journal/location.js"
export { ownProcess, runToVerdict, type Verdict } from "./process.js"
