export { findJournal as chooseJournal } from "../../batch/kernel.js"
