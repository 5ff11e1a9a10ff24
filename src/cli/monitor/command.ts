import { type Command, Option } from "commander"
import { duration, wholeNumber } from "../flags.js"
import { framing, jsonObject, type MonitorFlags } from "./flags.js"

const examples = `
Examples:
  taskwright monitor system --interval 500ms
  taskwright monitor serial /dev/ttyUSB0 --baud 115200 --reconnect
  taskwright monitor nmea tcp://localhost:10110 --format json
  taskwright monitor nmea drive.log --format csv > drive.csv
  taskwright monitor scale.ts --count 10`

export const register = (program: Command): void => {
  program
    .command("monitor")
    .description("read a device and show its values")
    .argument("<reader>", "system, clock, serial, nmea, or the file of a reader of your own")
    .argument("[source]", "for serial and nmea: a port, a file, - for stdin, or tcp://host:port")
    .option("--interval <duration>", "the time between readings (default: 1s, or as the device sends them)", duration)
    .option("--count <n>", "stop after this many readings", wholeNumber(1))
    .option("--reconnect", "reopen the device whenever it fails or is missing")
    .option("--idle-timeout <duration>", "treat this long a silence as a failure", duration)
    .addOption(
      new Option("--format <format>", "how readings are printed").choices(["table", "json", "csv"]).default("table")
    )
    .option("--baud <rate>", "the port's speed (default: 9600)", wholeNumber(1))
    .option("--framing <bits>", "the port's data bits, parity and stop bits (default: 8N1)", framing)
    .option("--encoding <name>", "the text's encoding, like windows-1252 (default: UTF-8)")
    .option("--config <json>", "more of the reader's config, as a JSON object", jsonObject)
    .option("--blocking", "the file is a driver with a synchronous read: run it on a thread")
    .option("-q, --quiet", "print only readings and the failure that ends the run")
    .addHelpText("after", examples)
    .action(async (reader: string, source: string | undefined, flags: MonitorFlags) =>
      (await import("./action.js")).action(reader, source, flags)
    )
}
