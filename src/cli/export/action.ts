import * as Effect from "effect/Effect"
import * as Journal from "../../batch/Journal.js"
import { execute } from "../execute.js"
import { chooseJournal } from "../status/choose.js"
import { print } from "./print.js"

export const exportResults = (given: string | undefined, flags: Parameters<typeof Journal.text>[1]): Promise<never> =>
  execute(() => Effect.flatMap(chooseJournal(given), (path) => Effect.as(print(Journal.text(path, flags)), 0 as const)))
