/** How a command ended, or why it never began. */
export type Ending =
  | { readonly exitCode: number }
  | { readonly signal: string }
  | { readonly startError: string }
  /** The launcher itself was ended, and the command's fate is unknown. */
  | { readonly isLost: true }

export interface Launch {
  readonly argv: ReadonlyArray<string>
  /** Added to this process's environment. */
  readonly env: Readonly<Record<string, string>>
  /** The process leads a new process group of this id. Called before `onEnd`, unless it could not be made. */
  onStart(pid: number): void
  onOutput(stream: "stdout" | "stderr", bytes: Buffer): void
  onEnd(ending: Ending): void
  /** No more output will come. Before or after `onEnd`. */
  onClose(): void
}

/** Starts commands, with no shell and no input. */
export interface Launcher {
  /** Gives a function that takes what output is there and closes, for when some other process holds the pipes open. */
  launch(launch: Launch): () => void
}
