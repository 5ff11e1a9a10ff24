import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { escapeControls } from "../../shared/text.js"

/** Waits until stdout has taken the text. If it cannot, `execute` says why and interrupts the command. */
const write = (text: string): Effect.Effect<void> =>
  Effect.async((resume) => {
    const safe = process.stdout.isTTY ? text.split("\n").map(escapeControls).join("\n") : text
    process.stdout.write(safe, (error) => error ?? resume(Effect.void))
  })

/** Prints lines of text to stdout, as fast as it takes them. */
export const print = <E>(text: Stream.Stream<string, E>): Effect.Effect<void, E> => Stream.runForEach(text, write)
