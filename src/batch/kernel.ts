// What the command line may use of this folder beyond its public modules. Users cannot import it.
export { loadJob } from "./job/load.js"
export { awaitPendingCallbacks, catchUncaughtErrors } from "./job/uncaughtErrors.js"
export { defaultFolder, defaultJournals, defaultPath } from "./journal/location.js"
