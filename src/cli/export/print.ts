import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { escapeControls } from "../../shared/text.js"
import { writeStdout } from "../terminal.js"

/** Waits until stdout has taken the text. If it cannot, `execute` says why and interrupts the command. */
export const printText = (text: string): Effect.Effect<void> =>
  Effect.async((resume) => {
    const safe = process.stdout.isTTY ? text.split("\n").map(escapeControls).join("\n") : text
    writeStdout(safe, (error) => resume(error ? Effect.interruptible(Effect.never) : Effect.void))
  })

/** Prints lines of text to stdout, as fast as it takes them. */
export const print = <E>(text: Stream.Stream<string, E>): Effect.Effect<void, E> => Stream.runForEach(text, printText)
