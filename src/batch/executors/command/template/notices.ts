/** What to say about GNU parallel's forms in a command, which are plain text here. */
export const noticesFor = (command: string, hasNumberedColumns: boolean): Array<string> => {
  const column = hasNumberedColumns
    ? undefined
    : /(?<!\S)["']?(\{[1-9]\d*[./]{0,2}\})["']?(?![^\s;&|)])/.exec(command)?.[1]
  return [
    column !== undefined && `${column} is passed as text. To make it a column, add --no-header or --columns.`,
    /(?<![\\$])\{%\}/.test(command) && "{%} is passed as text. The lane's number is in $TASKWRIGHT_SLOT, from 1.",
    /\s::::?\+?\s/.test(command) && "::: is passed as text. Items come from a file or stdin."
  ].filter((notice) => notice !== false)
}
