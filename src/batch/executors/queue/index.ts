export { addressOf } from "./address.js"
export { openFeed } from "./feed/session.js"
export { work } from "./work/worker.js"
